// A Merkle mountain range over block hashes: one perfect tree for each set bit of the count.
// Nodes are only ever appended, so the latest checkpoint can prove any earlier block.
import type { Hash } from "../bytes.ts";
import { type Crypto, hashUnder } from "../crypto.ts";

interface Mountain {
  readonly firstLeaf: number;
  readonly leaves: number;
}

const INNER = 1;
const PEAKS = 2;

function join(crypto: Crypto, left: Hash, right: Hash): Hash {
  return hashUnder(crypto, INNER, [left, right]);
}

function mountainsOf(leafCount: number): Mountain[] {
  const mountains: Mountain[] = [];
  let leaves = 1;
  while (2 * leaves <= leafCount) leaves *= 2;
  for (let firstLeaf = 0; firstLeaf < leafCount; leaves /= 2) {
    if (firstLeaf + leaves > leafCount) continue;
    mountains.push({ firstLeaf, leaves });
    firstLeaf += leaves;
  }
  return mountains;
}

/** How many nodes a range of this many leaves has; also the row of the next leaf. */
export function nodeCount(leafCount: number): number {
  return 2 * leafCount - mountainsOf(leafCount).length;
}

function topRow({ firstLeaf, leaves }: Mountain): number {
  return nodeCount(firstLeaf) + 2 * leaves - 2;
}

export function peakRows(leafCount: number): number[] {
  return mountainsOf(leafCount).map(topRow);
}

/** Adds a leaf to `peaks`, and gives the nodes to store, in order. */
export function addLeaf(crypto: Crypto, peaks: Hash[], leafCount: number, leaf: Hash): Hash[] {
  const nodes = [leaf];
  for (let count = leafCount; count % 2 === 1; count = (count - 1) / 2) {
    nodes.push(join(crypto, peaks.pop()!, nodes.at(-1)!));
  }
  peaks.push(nodes.at(-1)!);
  return nodes;
}

export function rootOfPeaks(crypto: Crypto, peaks: readonly Hash[]): Hash {
  return hashUnder(crypto, PEAKS, peaks);
}

function mountainIndex(mountains: readonly Mountain[], leaf: number): number {
  return mountains.findIndex(({ firstLeaf, leaves }) => leaf < firstLeaf + leaves);
}

/** The rows of a leaf's siblings, from the bottom up to its peak. */
export function pathRows(leaf: number, leafCount: number): number[] {
  const mountains = mountainsOf(leafCount);
  const rows: number[] = [];
  for (let leaves = 1; leaves < mountains[mountainIndex(mountains, leaf)]!.leaves; leaves *= 2) {
    const own = Math.floor(leaf / leaves);
    rows.push(topRow({ firstLeaf: (own % 2 === 0 ? own + 1 : own - 1) * leaves, leaves }));
  }
  return rows;
}

/** Whether `path` leads from that hash, as leaf number `leaf`, to its peak among `peaks`. */
export function isUnderPeaks(
  crypto: Crypto,
  { hash, leaf, leafCount }: { hash: Hash; leaf: number; leafCount: number },
  path: readonly Hash[],
  peaks: readonly Hash[],
): boolean {
  const mountains = mountainsOf(leafCount);
  const index = mountainIndex(mountains, leaf);
  if (peaks.length !== mountains.length || mountains[index]?.leaves !== 2 ** path.length) {
    return false;
  }
  let node = hash;
  for (const sibling of path) {
    node = leaf % 2 === 0 ? join(crypto, node, sibling) : join(crypto, sibling, node);
    leaf = Math.floor(leaf / 2);
  }
  return node === peaks[index];
}

/** The peaks of the leaves before one, from its verified path: they are all that lies to its left. */
export function peaksBefore(
  leaf: number,
  leafCount: number,
  path: readonly Hash[],
  peaks: readonly Hash[],
): Hash[] {
  const left = path.filter((_, level) => Math.floor(leaf / 2 ** level) % 2 === 1);
  return [...peaks.slice(0, mountainIndex(mountainsOf(leafCount), leaf)), ...left.reverse()];
}
