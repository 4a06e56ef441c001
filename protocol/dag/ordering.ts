// The paper's GeneratePermutation, ChooseHead and OrderUnits, computed as the DAG grows.
//
// A round's head is the first of its units, in an order that all share, that is decided 1. All
// validators choose the same, although each sees other units (the lemmas "ChooseHead latency"):
//
// - Decisions agree, as election.ts shows, and the search waits at a candidate that is undecided.
// - Two candidates rank alike in every DAG, since a rank follows from the unit's hash, a secret and
//   the heads below. A late unit may slip in between them, but cannot swap them.
// - A late unit cannot win. No head is chosen before the DAG is `headDistance` rounds higher, and a
//   candidate that is missing then is decided 0 wherever it is known.
//
// Under protocol 2, `quick` mode chooses a round earlier: once q creators have units two rounds up.
// Those all vote 0 on a candidate that is missing. Every unit of the round above has an honest one of
// them among its parents, and the common vote there is 0. So that round votes 0, just as before.
//
// The ranks stay secret until the units that vote have been made. So the adversary cannot tell which
// candidate to hold up, and a head takes a constant number of rounds on average. QuickAleph first
// tries a default creator's unit, which is known in advance and needs no coin on a calm network.
//
// A batch is the head's ancestors that no earlier head had. A unit's hash fixes its ancestors, so
// equal heads give equal batches, and the order only ever grows at its end.
import { fromHex, type Hash } from "../bytes.ts";
import type { Committee, Parameters } from "../committee.ts";
import { present, safetyInvariant } from "../errors.ts";
import { TRANSACTION_WEIGHT_BYTES } from "../log/transaction.ts";
import { byHash, closure, type Vertex } from "./dag.ts";
import { Election, type Electorate } from "./election.ts";

export interface Batch<V> {
  readonly head: V;
  /** The head and its unordered ancestors, by ascending round and hash. */
  readonly units: readonly V[];
}

/**
 * Whether an epoch is over, after so many heads whose batches weigh so much. The first batch is a
 * single unit. Protocol 2 never stops there, or only that unit's creator might ever be ordered.
 */
export function hasEpochEnded(
  { epochRounds, epochBytes, protocol }: Pick<Committee, "epochRounds" | "epochBytes" | "protocol">,
  heads: number,
  weight: number,
): boolean {
  return (protocol === 1 || heads > 1) && (heads >= epochRounds || weight >= epochBytes);
}

/**
 * The units of a batch whose transactions enter the log, where `weight` is the epoch's with this
 * batch. That is all that hold any, unless the epoch's last batch would outgrow the duplicate
 * window: then two honest proposals of one transaction could both pass. The rest stay unordered.
 */
export function fitToWindow<V extends { readonly weight: number }>(
  { duplicateWindow, epochBytes }: Pick<Parameters, "duplicateWindow" | "epochBytes">,
  weight: number,
  units: readonly V[],
): V[] {
  const limit = Math.max(duplicateWindow * TRANSACTION_WEIGHT_BYTES, epochBytes);
  const carriers = units.filter((unit) => unit.weight > 0);
  for (
    let last;
    weight > limit && (last = carriers.at(-1)) && weight > last.weight;
    carriers.pop()
  ) {
    weight -= last.weight;
  }
  return carriers;
}

/** An ordering for those who only read it. */
export type OrderingView<V extends Vertex> =
  & Omit<Ordering<V>, "next" | "heads">
  & { readonly heads: readonly V[] };

export class Ordering<V extends Vertex> {
  readonly heads: V[] = [];
  readonly #ordered = new Set<V>();
  #elections = new Map<V, Election<V>>();

  constructor(readonly electorate: Electorate<V>, readonly firstRound: number = 0) {}

  /** The lowest round whose head is not known. */
  get round(): number {
    return this.firstRound + this.heads.length;
  }

  /** Whether the DAG has grown far enough above that round for its head to be chosen. */
  get isHighEnough(): boolean {
    const { dag, rules, quorum } = this.electorate;
    const round = this.round + rules.headDistance;
    if (dag.height >= round) return true;
    const below = dag.round(round - 1);
    return rules.hasEarlyHead && below.length >= quorum &&
      new Set(below.map(({ creator }) => creator)).size >= quorum;
  }

  isOrdered(unit: V): boolean {
    return this.#ordered.has(unit);
  }

  /** The next batch, if the DAG and the known secrets determine it. */
  next(): Batch<V> | undefined {
    const head = this.#chooseHead();
    if (!head) return undefined;
    safetyInvariant(
      head.round === this.round && !this.#ordered.has(head),
      "each round has one head, and no unit is ordered twice",
    );
    const units = [...closure([head], (unit) => this.#ordered.has(unit))]
      .sort((a, b) => a.round - b.round || byHash(a, b));
    for (const unit of units) this.#ordered.add(unit);
    this.heads.push(head);
    this.#elections = new Map();
    return { head, units };
  }

  /** Whose units are tried first in a round, if `below` is the head of the round before. */
  defaultCreator(round: number, below: V | undefined = this.heads[round - 1]): number | undefined {
    const { dag, rules } = this.electorate;
    if (!rules.hasDefaultCreator) return undefined;
    if (round < 2) return round % dag.size;
    const creators = present(below, "the head of the round before is known").parents
      .filter((parent) => parent.round === round - 2)
      .map((parent) => parent.creator);
    return creators.find((creator) => creator >= round % dag.size) ?? creators[0];
  }

  #chooseHead(): V | undefined {
    if (!this.isHighEnough) return undefined;
    for (const candidate of this.#permutation()) {
      const decision = this.#election(candidate).decide();
      if (!decision) return undefined;
      if (decision.bit === 1) return candidate;
    }
    return undefined;
  }

  /** Lazy, so that no secret is asked for while the default creator's unit may still win. */
  *#permutation(): Generator<V> {
    const { dag, rules, crypto } = this.electorate;
    const first = this.defaultCreator(this.round);
    const units = dag.round(this.round);
    yield* units.filter((unit) => unit.creator === first).sort(byHash);

    const ranked: { unit: V; hash: Hash }[] = [];
    const unranked: V[] = [];
    for (const unit of units) {
      if (unit.creator === first) continue;
      const secret = this.electorate.secret(this.round + rules.priorityDistance, unit);
      if (secret) ranked.push({ unit, hash: crypto.hash([secret, fromHex(unit.hash)]) });
      else unranked.push(unit);
    }
    // In setup each candidate has a secret of its own. Those who already know the head make no more
    // shares, so a latecomer's may never come. It has lost anyway, and its rank does not matter.
    if (ranked.length > 0 && unranked.every((unit) => this.#election(unit).decide()?.bit === 0)) {
      yield* ranked.sort(byHash).map(({ unit }) => unit);
    }
  }

  #election(candidate: V): Election<V> {
    let election = this.#elections.get(candidate);
    if (!election) {
      this.#elections.set(candidate, election = new Election(this.electorate, candidate));
    }
    return election;
  }
}
