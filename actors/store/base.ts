// `log.base` says where a log begins that has been pruned, or has skipped ahead. It is replaced in one
// step, once all that it names is flushed and before anything below it is deleted.
import { concat, type Hash } from "../../protocol/bytes.ts";
import { type Standing, standingCodec } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { type Block, blockCodec } from "../../protocol/log/block.ts";
import { hashesCodec } from "../../protocol/log/start.ts";
import type { Disk } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";
import { frameOf, readFrame } from "./frames.ts";

export const BASE_FILE = "log.base";

/** Where the index begins: with the duplicate window as of the cut, or earlier. */
export interface IndexBase {
  readonly height: number;
  readonly position: number;
  /** Of the range over the blocks before: with these, every later checkpoint proves what is kept. */
  readonly peaks: readonly Hash[];
  readonly firstPath: readonly Hash[];
}

export const WHOLE_INDEX: IndexBase = { height: 0, position: 0, peaks: [], firstPath: [] };

export interface Base {
  /** The last block before the cut, and the standing state as of that. */
  readonly closing: Block;
  readonly standing: Standing;
  /** Where in `log.blocks` the next block is. */
  readonly offset: number;
  readonly index: IndexBase;
  readonly firstBlock: Block;
}

const baseCodec = c.versioned(
  BASE_FILE,
  1,
  c.struct<Base>({
    closing: blockCodec,
    standing: standingCodec,
    offset: c.natural,
    index: c.struct<IndexBase>({
      height: c.natural,
      position: c.natural,
      peaks: hashesCodec,
      firstPath: hashesCodec,
    }),
    firstBlock: blockCodec,
  }),
);

/** For damage to what can no longer be derived from blocks. */
export function baseDamage(cause: string): Halt {
  return new Halt(
    `${cause}, and the blocks that could mend it are pruned. Move the files data/log.* away and ` +
      "start again, to take the log from peers; or restore data/ from a backup",
  );
}

export function readBase(disk: Disk, crypto: Crypto): Base | undefined {
  const base = readFrame(disk, BASE_FILE, crypto, baseCodec);
  if (!base && disk.list().includes(BASE_FILE)) throw baseDamage(`${BASE_FILE} is damaged`);
  return base;
}

export function writeBase(disk: Disk, crypto: Crypto, base: Base): void {
  disk.replace(BASE_FILE, concat(frameOf(crypto, baseCodec, base)));
}
