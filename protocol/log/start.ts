// What lets a log go on from a sealed epoch's end without the blocks before it.
//
// All of it is tied to a seal, so it may come from anyone, and each part from another. The duplicate
// window comes oldest first: what has been fetched for one start is then of use for any later one.
import { type Hash, HASH_BYTES, KiB } from "../bytes.ts";
import {
  GENESIS_STANDING,
  type Standing,
  standingCodec,
  standingHash,
} from "../change/standing.ts";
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
} from "./block.ts";
import { hasSealShape } from "./checkpoint.ts";
import { entrylessBodyOf, isClosingBlock } from "./entryless.ts";
import { idsRoot } from "./id_tree.ts";
import { isUnderPeaks, peaksBefore } from "./mountains.ts";
import { type Anchor, anchorCodec, MAX_SEGMENT_BLOCKS, verifyAnchor } from "./proof.ts";

/** The ids of the largest block fit. */
export const MAX_PART_BYTES: number = 256 * KiB;
/** About what a header takes in a message. */
export const HEADER_BYTES = 96;

export interface Start {
  /** The last block that is gone. It has the log's last time, and the hash of `standing`. */
  readonly closing: Block;
  readonly anchor: Anchor;
  readonly standing: Standing;
  /** Block 0's header, and its path to the anchor's peaks. */
  readonly firstHeader: BlockHeader;
  readonly firstPath: readonly Hash[];
}

/** A run of blocks without their bodies. */
export interface WindowPart {
  readonly headers: readonly BlockHeader[];
  readonly ids: Uint8Array;
  /** The first header's path to the peaks of the anchor, which is the last one's. */
  readonly path: readonly Hash[];
  readonly anchor: Anchor;
}

export const hashesCodec: c.Codec<readonly Hash[]> = c.list(c.hash, 53);

export const startCodec: c.Codec<Start> = c.struct<Start>({
  closing: blockCodec,
  anchor: anchorCodec,
  standing: standingCodec,
  firstHeader: blockHeaderCodec,
  firstPath: hashesCodec,
});

export const windowPartCodec: c.Codec<WindowPart> = c.struct<WindowPart>({
  headers: c.list(blockHeaderCodec, MAX_SEGMENT_BLOCKS),
  ids: c.bytes(MAX_PART_BYTES),
  path: hashesCodec,
  anchor: anchorCodec,
});

/** The oldest position in the duplicate window as of a closing block. */
export function windowStartAt({ duplicateWindow }: Committee, closing: BlockHeader): number {
  return Math.max(0, closing.start - duplicateWindow);
}

export function* blocksOf(
  { headers, ids }: WindowPart,
): Generator<{ header: BlockHeader; ids: Uint8Array }> {
  let at = 0;
  for (const header of headers) {
    yield { header, ids: ids.subarray(at, at += header.count * HASH_BYTES) };
  }
}

/** A mere certificate may cover blocks that an epoch's closing by agreement has given up. */
function verifyEnds(
  committee: Committee,
  [first, last]: readonly [BlockHeader, BlockHeader],
  path: readonly Hash[],
  anchor: Anchor,
): void {
  if (!hasSealShape(committee, anchor.certificate)) throw new ProofError("it is not under a seal");
  verifyAnchor(committee, last, anchor);
  const leafCount = anchor.certificate.checkpoint.blocks;
  const leaf = { hash: blockHash(committee, first), leaf: first.height, leafCount };
  if (!isUnderPeaks(committee.crypto, leaf, path, anchor.peaks)) {
    throw new ProofError(`block ${first.height} is not under the seal`);
  }
}

export function verifyStart(committee: Committee, start: Start): void {
  const { closing, standing, firstHeader } = start;
  verifyEnds(committee, [firstHeader, closing.header], start.firstPath, start.anchor);
  if (firstHeader.height !== 0 || closing.header.height === 0 || !isClosingBlock(closing.header)) {
    throw new ProofError("a start is not at an epoch's end");
  }
  const body = entrylessBodyOf(openBlock(committee, closing));
  const isRight = body?.type === "closing"
    ? body.standing === standingHash(committee, standing)
    : standingHash(committee, standing) === standingHash(committee, GENESIS_STANDING);
  if (!isRight) throw new ProofError("the standing state is not that of the closing block");
}

/** `start` has been verified. */
export function verifyFirstBlock(committee: Committee, start: Start, block: Block): void {
  if (openBlock(committee, block).hash !== blockHash(committee, start.firstHeader)) {
    throw new ProofError("this is not block 0");
  }
}

/** Gives the peaks of the log before the part. */
export function verifyWindowPart(committee: Committee, part: WindowPart): Hash[] {
  const { headers, path, anchor } = part;
  const [first, last] = [headers[0], headers.at(-1)];
  if (!first || !last) throw new ProofError("a part of the window holds no header");
  verifyEnds(committee, [first, last], path, anchor);
  if (part.ids.length !== (last.start + last.count - first.start) * HASH_BYTES) {
    throw new ProofError("a part of the window has too many ids, or too few");
  }
  for (let i = 1; i < headers.length; i++) {
    if (headers[i]!.previous !== blockHash(committee, headers[i - 1]!)) {
      throw new ProofError("the window's headers are not a chain");
    }
  }
  for (const { header, ids } of blocksOf(part)) {
    if (header.count > 0 && idsRoot(committee.crypto, ids) !== header.root) {
      throw new ProofError(`these are not the ids of block ${header.height}`);
    }
  }
  return peaksBefore(first.height, anchor.certificate.checkpoint.blocks, path, anchor.peaks);
}
