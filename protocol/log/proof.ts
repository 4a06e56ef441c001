// What a validator gives to someone who trusts only the committee file.
import { fromHex, type Hash, HASH_BYTES } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { ProofError } from "../errors.ts";
import {
  type Block,
  blockCodec,
  blockHash,
  type BlockHeader,
  blockHeaderCodec,
  type OpenBlock,
  openBlock,
} from "./block.ts";
import type { Certificate } from "./certificate.ts";
import { certificateCodec, isCertified, isOutdated } from "./checkpoint.ts";
import { GROUP_BYTES, idsRoot, rootOfIdPath } from "./id_tree.ts";
import { isUnderPeaks, rootOfPeaks } from "./mountains.ts";
import { MAX_PAYLOAD_TRANSACTIONS } from "./transaction.ts";

export const MAX_SEGMENT_BLOCKS = 2048;

/** Ties one block to a certified checkpoint. */
export interface Anchor {
  readonly path: readonly Hash[];
  readonly peaks: readonly Hash[];
  readonly certificate: Certificate;
}

/** Proves one entry final. */
export interface FinalityProof {
  readonly position: number;
  readonly id: Hash;
  readonly groups: readonly Uint8Array[];
  readonly header: BlockHeader;
  readonly anchor: Anchor;
}

/** Proves the positions of all the ids in one block. */
export interface Receipt {
  readonly header: BlockHeader;
  readonly ids: Uint8Array;
  readonly anchor: Anchor;
}

/** Proves a run of whole blocks. The anchor is the last one's. */
export interface Segment {
  readonly blocks: readonly Block[];
  readonly anchor: Anchor;
}

export const anchorCodec: c.Codec<Anchor> = c.struct<Anchor>({
  path: c.list(c.hash, 53),
  peaks: c.list(c.hash, 53),
  certificate: certificateCodec,
});

export const finalityProofCodec: c.Codec<FinalityProof> = c.struct<FinalityProof>({
  position: c.natural,
  id: c.hash,
  groups: c.list(c.bytes(GROUP_BYTES), 3),
  header: blockHeaderCodec,
  anchor: anchorCodec,
});

export const receiptCodec: c.Codec<Receipt> = c.struct<Receipt>({
  header: blockHeaderCodec,
  ids: c.bytes(MAX_PAYLOAD_TRANSACTIONS * HASH_BYTES),
  anchor: anchorCodec,
});

export const segmentCodec: c.Codec<Segment> = c.struct<Segment>({
  blocks: c.list(blockCodec, MAX_SEGMENT_BLOCKS),
  anchor: anchorCodec,
});

export function verifyAnchor(committee: Committee, header: BlockHeader, anchor: Anchor): void {
  const { path, peaks, certificate } = anchor;
  const { blocks, root } = certificate.checkpoint;
  const leaf = { hash: blockHash(committee, header), leaf: header.height, leafCount: blocks };
  if (isOutdated(committee, certificate.checkpoint)) {
    throw new ProofError(
      "the checkpoint is a past committee's, and proves nothing now; fetch it again",
    );
  }
  if (!isCertified(committee, certificate)) {
    throw new ProofError(
      `the checkpoint lacks ${committee.f + 1} good signatures of this committee`,
    );
  }
  if (
    rootOfPeaks(committee.crypto, peaks) !== root ||
    !isUnderPeaks(committee.crypto, leaf, path, peaks)
  ) throw new ProofError(`block ${header.height} is not under the signed checkpoint`);
}

export function verifyFinality(committee: Committee, proof: FinalityProof): void {
  const { header, position } = proof;
  const leaf = { id: fromHex(proof.id), index: position - header.start, count: header.count };
  if (rootOfIdPath(committee.crypto, leaf, proof.groups) !== header.root) {
    throw new ProofError(`the id is not at position ${position} of its block`);
  }
  verifyAnchor(committee, header, proof.anchor);
}

export function verifyReceipt(committee: Committee, { header, ids, anchor }: Receipt): void {
  if (ids.length !== header.count * HASH_BYTES || idsRoot(committee.crypto, ids) !== header.root) {
    throw new ProofError(`these are not the ids of block ${header.height}`);
  }
  verifyAnchor(committee, header, anchor);
}

/** Gives the blocks, now known to be final and consecutive. The caller checks where they start. */
export function verifySegment(committee: Committee, { blocks, anchor }: Segment): OpenBlock[] {
  const last = blocks.at(-1);
  if (!last) throw new ProofError("a segment holds no block");
  verifyAnchor(committee, last.header, anchor);
  const opened = blocks.map((block) => openBlock(committee, block));
  for (let i = 1; i < opened.length; i++) {
    if (opened[i]!.header.previous !== opened[i - 1]!.hash) {
      throw new ProofError("a segment's blocks are not a chain");
    }
  }
  return opened;
}
