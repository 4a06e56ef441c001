// A block's header covers its ids with a Merkle tree of fan-out 32: one hash for about 31 ids, and at
// most 1 KiB of proof for each level. The count of ids fixes the shape, so no node needs a prefix.
import { equalBytes, type Hash, HASH_BYTES, toHex } from "../bytes.ts";
import type { Crypto } from "../crypto.ts";
import { idAt } from "./transaction.ts";

const FAN_OUT = 32;
export const GROUP_BYTES: number = FAN_OUT * HASH_BYTES;

function levelAbove(crypto: Crypto, level: Uint8Array): Uint8Array {
  const bounds: number[] = [];
  for (let at = 0; at < level.length; at += GROUP_BYTES) bounds.push(at);
  return crypto.sha256Each(level, [...bounds, level.length]);
}

/** The root over one id or more. */
export function idsRoot(crypto: Crypto, ids: Uint8Array): Hash {
  let level = ids;
  while (level.length > HASH_BYTES) level = levelAbove(crypto, level);
  return toHex(level);
}

/** The group that holds the id at `index`, the group that holds that group's hash, and so on. */
export function idPath(crypto: Crypto, ids: Uint8Array, index: number): Uint8Array[] {
  const groups: Uint8Array[] = [];
  for (let level = ids; level.length > HASH_BYTES; level = levelAbove(crypto, level)) {
    index = Math.floor(index / FAN_OUT);
    groups.push(level.subarray(index * GROUP_BYTES, (index + 1) * GROUP_BYTES));
  }
  return groups;
}

/** The root that a path leads to, or `undefined` if it is not the path of that id and index. */
export function rootOfIdPath(
  crypto: Crypto,
  { id, index, count }: { id: Uint8Array; index: number; count: number },
  groups: readonly Uint8Array[],
): Hash | undefined {
  if (index < 0 || index >= count) return undefined;
  let node = id;
  for (const group of groups) {
    const width = Math.min(FAN_OUT, count - index + index % FAN_OUT);
    if (count === 1 || group.length !== width * HASH_BYTES) return undefined;
    if (!equalBytes(idAt(group, index % FAN_OUT), node)) return undefined;
    node = crypto.sha256([group]);
    index = Math.floor(index / FAN_OUT);
    count = Math.ceil(count / FAN_OUT);
  }
  return count === 1 ? toHex(node) : undefined;
}
