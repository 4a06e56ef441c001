import { concat } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import type { Disk } from "../ports.ts";
import { frameOf, readFrame } from "./frames.ts";

const NAME = "flushed";
const FILE_BYTES = 64;

/** So much of an epoch's journal has been flushed. */
export interface Flushed {
  readonly epoch: number;
  readonly bytes: number;
}

const codec = c.versioned(NAME, 1, c.struct<Flushed>({ epoch: c.u32, bytes: c.natural }));

/**
 * Says how far the journal has been flushed. It is written after each flush, and only now and then
 * flushed itself, so a loss of power can leave it too low and never too high.
 */
export class FlushMark {
  /** As found at start. The first release kept none. */
  readonly found: Flushed | undefined;
  #exists: boolean;
  #unflushed = false;

  constructor(readonly disk: Disk, readonly crypto: Crypto) {
    this.found = readFrame(disk, NAME, crypto, codec);
    this.#exists = disk.size(NAME) === FILE_BYTES;
  }

  write(flushed: Flushed): void {
    const bytes = new Uint8Array(FILE_BYTES);
    bytes.set(concat(frameOf(this.crypto, codec, flushed)));
    if (this.#exists) this.disk.overwrite(NAME, 0, bytes);
    else this.disk.replace(NAME, bytes);
    [this.#unflushed, this.#exists] = [this.#exists, true];
  }

  flush(): void {
    if (this.#unflushed) this.disk.flush(NAME);
    this.#unflushed = false;
  }
}
