import type { Hash } from "../bytes.ts";
import { present, safetyInvariant } from "../errors.ts";
import type { Slot } from "./unit.ts";

/** What ordering needs of a unit. */
export interface Vertex extends Slot {
  readonly hash: Hash;
  /** By ascending creator. */
  readonly parents: readonly this[];
}

const NONE: readonly never[] = [];

/** The paper's ch-DAG: units whose parents are all present. */
export class Dag<V extends Vertex = Vertex> {
  /** In the order added, so parents come before children. */
  readonly units: V[] = [];
  readonly #byHash = new Map<Hash, V>();
  readonly #byRound: V[][] = [];
  /** For each creator and round, the variants. */
  readonly #chains: V[][][];

  constructor(readonly size: number) {
    this.#chains = Array.from({ length: size }, () => []);
  }

  /** The highest round of any unit; -1 while it is empty. */
  get height(): number {
    return this.#byRound.length - 1;
  }

  add(unit: V): void {
    const chain = present(this.#chains[unit.creator], "a unit's creator is a validator");
    safetyInvariant(!this.#byHash.has(unit.hash), "a unit is added once");
    safetyInvariant(unit.round <= chain.length, "no creator skips a round");
    for (const parent of unit.parents) {
      safetyInvariant(
        parent && this.#byHash.get(parent.hash) === parent && parent.round < unit.round,
        "a unit's parents are present, in lower rounds",
      );
    }
    this.units.push(unit);
    this.#byHash.set(unit.hash, unit);
    (this.#byRound[unit.round] ??= []).push(unit);
    (chain[unit.round] ??= []).push(unit);
  }

  get(hash: Hash): V | undefined {
    return this.#byHash.get(hash);
  }

  round(round: number): readonly V[] {
    return this.#byRound[round] ?? NONE;
  }

  variants({ creator, round }: Slot): readonly V[] {
    return this.#chains[creator]?.[round] ?? NONE;
  }

  /** How many rounds the creator has units for; also the round of its next one. */
  chainLength(creator: number): number {
    return this.#chains[creator]!.length;
  }

  /** The creator's highest unit below `round`. */
  top(creator: number, round: number = Infinity): V | undefined {
    return this.#chains[creator]![Math.min(round, this.chainLength(creator)) - 1]?.[0];
  }
}

/** A DAG for those who only read it. */
export type DagView<V extends Vertex = Vertex> =
  & Omit<Dag<V>, "add" | "units">
  & { readonly units: readonly V[] };

/** These units and their ancestors, without entering any unit that `skip` names. */
export function closure<V extends Vertex>(
  tops: readonly V[],
  skip: (unit: V) => boolean = () => false,
): Set<V> {
  const found = new Set(tops.filter((unit) => !skip(unit)));
  for (const unit of found) for (const parent of unit.parents) if (!skip(parent)) found.add(parent);
  return found;
}

export function byHash(a: { hash: Hash }, b: { hash: Hash }): number {
  return a.hash < b.hash ? -1 : a.hash > b.hash ? 1 : 0;
}
