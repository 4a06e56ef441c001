// Shows an entry's time, or that it has none.
//
// Under protocol 2 a batch's own block comes directly before its first block of entries. Under
// protocol 1 there is no such block. So those two neighbours settle the matter either way, and a liar
// can neither change a time nor pass it off as missing.
import { type Hash, ZERO_HASH } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { ProofError } from "../errors.ts";
import {
  type Block,
  blockCodec,
  blockHash,
  type BlockHeader,
  blockHeaderCodec,
  openBlock,
  type Origin,
} from "./block.ts";
import { entrylessBodyOf, isBatchBlock } from "./entryless.ts";
import { isUnderPeaks } from "./mountains.ts";
import type { Anchor } from "./proof.ts";

export interface TimeProof {
  /** The batch's first block of entries, and its path to the peaks of an anchor. */
  readonly first: BlockHeader;
  readonly path: readonly Hash[];
  /** The block before, if there is one. Its body is left empty unless it is the batch's own. */
  readonly before: Block | undefined;
}

export const timeProofCodec: c.Codec<TimeProof> = c.struct<TimeProof>({
  first: blockHeaderCodec,
  path: c.list(c.hash, 53),
  before: c.optional(blockCodec),
});

export function isOfBatch(a: Origin, b: Origin): boolean {
  return a.epoch === b.epoch && a.round === b.round;
}

/** The time of the entries in the block with this header. The caller has verified the anchor. */
export function verifyTime(
  committee: Committee,
  header: BlockHeader,
  { peaks, certificate }: Anchor,
  { first, path, before }: TimeProof,
): number | undefined {
  const leafCount = certificate.checkpoint.blocks;
  const leaf = { hash: blockHash(committee, first), leaf: first.height, leafCount };
  if (
    first.count === 0 || !isOfBatch(first, header) ||
    !isUnderPeaks(committee.crypto, leaf, path, peaks) ||
    first.previous !== (before ? blockHash(committee, before.header) : ZERO_HASH)
  ) throw new ProofError(`the time is not that of block ${header.height}'s batch`);
  if (!before || !isOfBatch(before.header, header)) return undefined;
  if (!isBatchBlock(before.header)) throw new ProofError("the batch begins earlier than is shown");
  return entrylessBodyOf(openBlock(committee, before))?.timeMs;
}
