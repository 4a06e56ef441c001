import type { Hash } from "../bytes.ts";
import type { Committee } from "../committee.ts";
import type { DagView, Vertex } from "./dag.ts";
import { areParentsOf, parentSlots, type UnitHeader } from "./unit.ts";

export type Resolution<V> =
  | { readonly type: "resolved"; readonly parents: V[] }
  /** A slot is still empty. */
  | { readonly type: "missing" }
  /** The control hash does not match: only the parents' hashes can tell why. */
  | { readonly type: "mismatch" }
  /** The unit builds on other variants than the DAG holds. */
  | { readonly type: "variants"; readonly others: { creator: number; hash: Hash }[] }
  | { readonly type: "invalid" };

/** Finds a unit's parents. `hashes`, if given, have been checked against its control hash. */
export function resolveParents<V extends Vertex>(
  committee: Committee,
  dag: DagView<V>,
  header: UnitHeader,
  hashes?: readonly Hash[],
): Resolution<V> {
  const slots = parentSlots(header);
  const parents: V[] = [];
  const others: { creator: number; hash: Hash }[] = [];
  for (const [i, slot] of slots.entries()) {
    const held = dag.variants(slot)[0];
    const parent = hashes ? dag.get(hashes[i]!) : held;
    if (parent && (parent.creator !== slot.creator || parent.round !== slot.round)) {
      return { type: "invalid" };
    }
    if (parent) parents.push(parent);
    else if (held) others.push({ creator: slot.creator, hash: hashes![i]! });
  }
  if (others.length > 0) return { type: "variants", others };
  if (parents.length < slots.length) return { type: "missing" };
  return hashes || areParentsOf(committee, header, parents.map((parent) => parent.hash))
    ? { type: "resolved", parents }
    : { type: "mismatch" };
}

/** Each validator's highest unit below `round`, and none of a known forker's. */
export function chooseParents<V extends Vertex>(
  dag: DagView<V>,
  round: number,
  isForker: (creator: number) => boolean,
): V[] {
  const parents: V[] = [];
  for (let creator = 0; creator < dag.size; creator++) {
    const parent = dag.top(creator, round);
    if (parent && !isForker(creator)) parents.push(parent);
  }
  return parents;
}
