// Virtual voting on one candidate for head: the paper's Vote, UnitDecide and Decide.
//
// A unit one round above the candidate votes 1 if the candidate is its parent. A higher unit takes
// the vote of its parents of the round below where they agree, and else the round's common vote. It
// decides if q of those parents vote as the common vote does. So a vote follows from the unit's
// ancestors and the secrets alone, and is the same at every validator.
//
// One decision binds all (the paper's lemma "Decision latency"). Let a unit of round k decide b. Any
// other unit of round k has q parents of round k−1 too, and two quorums share an honest creator,
// whose unit has no variant. That parent votes b, so the other unit's parents either all vote b, or
// disagree and leave it to the common vote, which is b. Round k thus votes b as one, so does every
// round above it, and nothing can ever decide otherwise.
//
// The first common votes are fixed, so that most heads need no coin. A 1 lets a well-known candidate
// win at once. A 0 at `headDistance` ends every candidate that some unit up there has not seen: all
// the parents of that unit vote 0, each other unit of its round shares one of them, and so the round
// votes 0 (the lemmas "Fast negative decisions").
//
// For QuickAleph the paper defines the common vote as a coin from distance 4 on, but its lemmas on
// fast decisions use 1 at distance 4 and 0 at distance 5. The rules here are the lemmas'. The argument
// for agreement above holds for any common votes, so long as all use the same.
import type { Mode, Protocol } from "../committee.ts";
import type { Crypto } from "../crypto.ts";
import { safetyInvariant } from "../errors.ts";
import type { DagView, Vertex } from "./dag.ts";

export type Bit = 0 | 1;

/** Where Aleph and QuickAleph differ. Distances are in rounds above the candidate. */
export interface VotingRules {
  /** The common votes from distance 2 on, before the coin takes over. */
  readonly fixedVotes: readonly Bit[];
  /** The coin for a voter of round k is the secret of round k + coinLead. */
  readonly coinLead: number;
  /** Once a unit is this far up, every candidate that is still unseen is decided 0. */
  readonly headDistance: number;
  /** The secret at this distance shuffles the candidates. */
  readonly priorityDistance: number;
  readonly hasDefaultCreator: boolean;
  /** Whether a quorum's units one round short of `headDistance` will do; ordering.ts says why. */
  readonly hasEarlyHead: boolean;
}

const PAPERS_RULES: Readonly<Record<Mode, VotingRules>> = {
  quick: {
    fixedVotes: [1, 0, 1, 0],
    coinLead: 1,
    headDistance: 3,
    priorityDistance: 5,
    hasDefaultCreator: true,
    hasEarlyHead: false,
  },
  rbc: {
    fixedVotes: [1, 1, 0],
    coinLead: 0,
    headDistance: 4,
    priorityDistance: 4,
    hasDefaultCreator: false,
    hasEarlyHead: false,
  },
};

/** A peer on the first release needs the unit that an early finisher may never make. */
export function votingRulesOf(mode: Mode, protocol: Protocol): VotingRules {
  return { ...PAPERS_RULES[mode], hasEarlyHead: mode === "quick" && protocol > 1 };
}

export interface Electorate<V extends Vertex> {
  readonly dag: DagView<V>;
  readonly quorum: number;
  readonly rules: VotingRules;
  readonly crypto: Crypto;
  /** The paper's SecretBits; `undefined` while unknown. It is asked only for what is needed. */
  secret(round: number, candidate: V): Uint8Array | undefined;
}

export interface Decision<V> {
  readonly bit: Bit;
  /** The unit that saw a quorum of its parents agree with the common vote. */
  readonly by: V;
}

export class Election<V extends Vertex> {
  readonly votes: Map<V, Bit> = new Map();
  /** Units that have voted and can never decide. */
  readonly #spent = new Set<V>();
  #decision: Decision<V> | undefined;

  constructor(readonly electorate: Electorate<V>, readonly candidate: V) {}

  /** The paper's Decide. Each call looks only at the units that earlier calls left open. */
  decide(): Decision<V> | undefined {
    const { dag } = this.electorate;
    for (let round = this.candidate.round + 1; round <= dag.height && !this.#decision; round++) {
      for (const unit of dag.round(round)) {
        if (!this.#spent.has(unit)) this.#poll(unit);
        if (this.#decision) break;
      }
    }
    return this.#decision;
  }

  commonVote(round: number): Bit | undefined {
    const { rules, crypto } = this.electorate;
    const fixed = rules.fixedVotes[round - this.candidate.round - 2];
    if (fixed !== undefined) return fixed;
    const secret = this.electorate.secret(round + rules.coinLead, this.candidate);
    return secret && (crypto.sha256([secret])[0]! >> 7) as Bit;
  }

  /** The paper's Vote and UnitDecide for one unit, as far as the known secrets allow. */
  #poll(unit: V): void {
    if (unit.round === this.candidate.round + 1) {
      this.#cast(unit, unit.parents.includes(this.candidate) ? 1 : 0);
      this.#spent.add(unit);
      return;
    }
    const counts: [number, number] = [0, 0];
    let unknown = 0;
    for (const parent of unit.parents) {
      if (parent.round !== unit.round - 1) continue;
      const vote = this.votes.get(parent);
      if (vote === undefined) unknown++;
      else counts[vote]++;
    }
    const { quorum } = this.electorate;
    const split = counts[0] > 0 && counts[1] > 0;
    if (!split && unknown === 0) this.#cast(unit, counts[1] > 0 ? 1 : 0);
    if (!split && Math.max(...counts) < quorum) return;
    const common = this.commonVote(unit.round);
    if (common === undefined) return;
    if (split) this.#cast(unit, common);
    if (counts[common] >= quorum) this.#decision = { bit: common, by: unit };
    if (unknown === 0) this.#spent.add(unit);
  }

  /** A unit is polled again as secrets arrive. Units above it have built on its first answer. */
  #cast(unit: V, vote: Bit): void {
    safetyInvariant((this.votes.get(unit) ?? vote) === vote, "a vote never changes");
    this.votes.set(unit, vote);
  }
}
