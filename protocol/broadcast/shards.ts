// A value as N shards under a Merkle root. The tree is padded to a power of two, so N fixes its shape.
import { equalBytes, type Hash, ZERO_HASH } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { hashUnder } from "../crypto.ts";
import { maxUnitBytes } from "../dag/unit.ts";
import { unlessInvalid } from "../errors.ts";
import { decodeShards, encodeShards, shardBytes } from "./erasure.ts";

export interface Shard {
  readonly root: Hash;
  readonly branch: readonly Hash[];
  readonly bytes: Uint8Array;
}

export const shardCodec: c.Codec<Shard> = c.struct<Shard>({
  root: c.hash,
  branch: c.list(c.hash, 6),
  bytes: c.attachment(shardBytes(maxUnitBytes(2), 1)),
});

const [LEAF, INNER] = [0, 1];

/** In two steps, so that the shard is not copied to put a prefix before it. */
function leafOf({ crypto }: Committee, bytes: Uint8Array): Hash {
  return hashUnder(crypto, LEAF, [crypto.hash([bytes])]);
}

function join({ crypto }: Committee, left: Hash, right: Hash): Hash {
  return hashUnder(crypto, INNER, [left, right]);
}

function depthOf({ size }: Committee): number {
  return Math.ceil(Math.log2(size));
}

/** Puts any N byte strings under a root. `leaves` holds those of their leaves that are known. */
export function shardsUnderRoot(
  committee: Committee,
  pieces: readonly Uint8Array[],
  leaves: readonly (Hash | undefined)[] = [],
): Shard[] {
  let level = Array.from(
    { length: 2 ** depthOf(committee) },
    (_, i) => leaves[i] ?? (pieces[i] ? leafOf(committee, pieces[i]) : ZERO_HASH),
  );
  const levels: Hash[][] = [];
  while (level.length > 1) {
    const below = level;
    levels.push(below);
    level = Array.from(
      { length: below.length / 2 },
      (_, i) => join(committee, below[2 * i]!, below[2 * i + 1]!),
    );
  }
  return pieces.map((bytes, index) => ({
    root: level[0]!,
    branch: levels.map((nodes, depth) => nodes[index >> depth ^ 1]!),
    bytes,
  }));
}

export function shardsOf(committee: Committee, value: Uint8Array): Shard[] {
  return shardsUnderRoot(committee, encodeShards(value, committee.f + 1, committee.size));
}

/** A shard that is under its root, at the index of the validator that holds it. */
export interface CheckedShard extends Shard {
  readonly leaf: Hash;
}

/** The paper's check_size, and the check that the branch is the one for this index. */
export function checkShard(
  committee: Committee,
  shard: Shard,
  index: number,
  maxValueBytes: number,
): CheckedShard | undefined {
  if (shard.bytes.length > shardBytes(maxValueBytes, committee.f + 1)) return undefined;
  if (shard.branch.length !== depthOf(committee)) return undefined;
  const leaf = leafOf(committee, shard.bytes);
  const root = shard.branch.reduce(
    (node, sibling, depth) =>
      index >> depth & 1 ? join(committee, sibling, node) : join(committee, node, sibling),
    leaf,
  );
  return root === shard.root ? { ...shard, leaf } : undefined;
}

/** The value under a root, or `undefined` if the sender put something else than a code there. */
export function reconstruct(
  committee: Committee,
  root: Hash,
  shards: ReadonlyMap<number, Pick<Shard, "bytes"> & Partial<CheckedShard>>,
): Uint8Array | undefined {
  const { f, size } = committee;
  const pieces = new Map([...shards].map(([index, { bytes }]) => [index, bytes]));
  const value = unlessInvalid(() => decodeShards(pieces, f + 1));
  if (!value) return undefined;
  const encoded = encodeShards(value, f + 1, size);
  // Comparing a shard costs far less than hashing it again.
  const leaves = encoded.map((bytes, index) => {
    const known = shards.get(index);
    return known && equalBytes(known.bytes, bytes) ? known.leaf : undefined;
  });
  return shardsUnderRoot(committee, encoded, leaves)[0]!.root === root ? value : undefined;
}
