import type { Disk } from "../../actors/ports.ts";
import { concat, equalBytes } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { portableCrypto } from "../../protocol/crypto.ts";
import { unlessInvalid } from "../../protocol/errors.ts";

const CHECK_BYTES = 8;

function checkOf(body: Uint8Array): Uint8Array {
  return portableCrypto.sha256([body]).subarray(0, CHECK_BYTES);
}

/** A small file that its owner can do without. A damaged one reads as missing. */
export class HintFile<T> {
  readonly #codec: c.Codec<T>;

  constructor(readonly disk: Disk, readonly name: string, codec: c.Codec<T>) {
    this.#codec = c.versioned(name, 1, codec);
  }

  read(): T | undefined {
    const bytes = this.disk.read(this.name, 0, this.disk.size(this.name));
    const body = bytes.subarray(0, -CHECK_BYTES);
    if (!equalBytes(checkOf(body), bytes.subarray(-CHECK_BYTES))) return undefined;
    return unlessInvalid(() => c.decode(this.#codec, body));
  }

  write(value: T): void {
    const body = c.encode(this.#codec, value);
    this.disk.replace(this.name, concat([body, checkOf(body)]));
  }
}
