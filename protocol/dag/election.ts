// Virtual voting on one candidate for head: the paper's Vote, UnitDecide and Decide.
import type { Mode } from "../committee.ts";
import type { Crypto } from "../crypto.ts";
import type { Dag, Vertex } from "./dag.ts";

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
}

export const VOTING_RULES: Readonly<Record<Mode, VotingRules>> = {
  quick: {
    fixedVotes: [1, 0, 1, 0],
    coinLead: 1,
    headDistance: 3,
    priorityDistance: 5,
    hasDefaultCreator: true,
  },
  rbc: {
    fixedVotes: [1, 1, 0],
    coinLead: 0,
    headDistance: 4,
    priorityDistance: 4,
    hasDefaultCreator: false,
  },
};

export interface Electorate<V extends Vertex> {
  readonly dag: Dag<V>;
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
      this.votes.set(unit, unit.parents.includes(this.candidate) ? 1 : 0);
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
    if (!split && unknown === 0) this.votes.set(unit, counts[1] > 0 ? 1 : 0);
    if (!split && Math.max(...counts) < quorum) return;
    const common = this.commonVote(unit.round);
    if (common === undefined) return;
    if (split) this.votes.set(unit, common);
    if (counts[common] >= quorum) this.#decision = { bit: common, by: unit };
    if (unknown === 0) this.#spent.add(unit);
  }
}
