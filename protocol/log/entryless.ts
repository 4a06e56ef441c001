// The blocks that hold no entry, and so take no position.
//
// Under protocol 1 each of them closes an epoch. Its body is empty or, in setup, the key boxes.
// Under protocol 2 a body begins with its kind, so it is never empty. A batch's own block has place 0,
// its units follow from 1, and a closing block comes last. So the header alone tells all these apart.
import type { Hash } from "../bytes.ts";
import { type Note, notesCodec } from "../change/note.ts";
import * as c from "../codec.ts";
import { portableCrypto } from "../crypto.ts";
import { DecodeError } from "../errors.ts";
import { timeCodec } from "../time.ts";
import type { Block, BlockHeader } from "./block.ts";

export type EntrylessBody =
  /** It goes ahead of a batch that adds entries or notes. They have its time. */
  | { type: "batch"; timeMs: number | undefined; notes: readonly Note[] }
  /** With the log's last time and the hash of its standing, anyone can go on from here. */
  | { type: "closing"; timeMs: number | undefined; standing: Hash };

export const entrylessBodyCodec: c.Codec<EntrylessBody> = c.union<EntrylessBody>({
  batch: { timeMs: c.optional(timeCodec), notes: notesCodec },
  closing: { timeMs: c.optional(timeCodec), standing: c.hash },
});

const EMPTY_ROOT: Hash = portableCrypto.hash([]);

/** Whether it has an `EntrylessBody`, which only a block of protocol 2 can. */
export function hasEntrylessBody({ count, epoch, root }: BlockHeader): boolean {
  return count === 0 && epoch > 0 && root !== EMPTY_ROOT;
}

export function isBatchBlock(header: BlockHeader): boolean {
  return header.place === 0 && hasEntrylessBody(header);
}

export function isClosingBlock(header: BlockHeader): boolean {
  return header.count === 0 && !isBatchBlock(header);
}

/** `undefined` for a block that has none. It throws if the body does not suit the header. */
export function entrylessBodyOf({ header, body }: Block): EntrylessBody | undefined {
  if (!hasEntrylessBody(header)) return undefined;
  const decoded = c.decode(entrylessBodyCodec, body);
  if ((decoded.type === "batch") === isBatchBlock(header)) return decoded;
  throw new DecodeError(`block ${header.height} is out of place for its kind`);
}
