// What the units of epoch 0 carry, and the MultiCoins that follow from them. That DAG has no forks.
import { concat } from "../bytes.ts";
import { decode } from "../codec.ts";
import { type Committee, G1_BYTES } from "../committee.ts";
import { closure, type DagView, type Vertex } from "../dag/dag.ts";
import type { Slot } from "../dag/unit.ts";
import { ProofError } from "../errors.ts";
import {
  type Complaint,
  type KeyBox,
  keyBoxCodec,
  type KeyVote,
  keyVotesCodec,
  type Roster,
} from "./key_box.ts";

export const KEY_BOX_ROUND = 0;
export const VOTE_ROUND = 3;
export const MULTICOIN_ROUND = 6;
export const FIRST_SHARE_ROUND = 10;

/** What is left to check of a unit, with slow cryptography. */
export interface Claims {
  readonly box?: KeyBox;
  readonly complaints?: readonly { box: KeyBox; complaint: Complaint }[];
}

export function rosterOf({ hashBytes, f, members }: Committee): Roster {
  return { context: hashBytes, f, encryptionKeys: members.map((m) => m.encryptionKey) };
}

export class SetupDag<V extends Vertex> {
  readonly #trusted = new Map<V, number[]>();

  constructor(readonly dag: DagView<V>, readonly payloadOf: (unit: V) => Uint8Array) {}

  box(dealer: number): KeyBox {
    return decode(keyBoxCodec, this.payloadOf(this.#unit(dealer, KEY_BOX_ROUND)));
  }

  votes(voter: number): readonly KeyVote[] {
    return decode(keyVotesCodec, this.payloadOf(this.#unit(voter, VOTE_ROUND)));
  }

  approvedBy(voter: number): number[] {
    return this.votes(voter).filter((vote) => !vote.complaint).map((vote) => vote.dealer);
  }

  /** Who made the units of a round that are below a unit with these parents, ascending. */
  creatorsBelow(parents: readonly V[], round: number): number[] {
    return [...closure(parents)].filter((unit) => unit.round === round)
      .map((unit) => unit.creator).sort((a, b) => a - b);
  }

  /** A round-6 unit's MultiCoin: the boxes that every round-3 unit below it approved. */
  trustedBy(unit: V): readonly number[] {
    if (!this.#trusted.has(unit)) {
      const approvals = this.creatorsBelow(unit.parents, VOTE_ROUND).map((i) => this.approvedBy(i));
      this.#trusted.set(unit, approvals.reduce((a, b) => a.filter((dealer) => b.includes(dealer))));
    }
    return this.#trusted.get(unit)!;
  }

  /** A unit's shares for these key sets, if its creator approved them all. */
  sharesIn(unit: V, dealers: readonly number[]): Uint8Array | undefined {
    const approved = this.approvedBy(unit.creator);
    const offsets = dealers.map((dealer) => approved.indexOf(dealer) * G1_BYTES);
    if (offsets.some((offset) => offset < 0)) return undefined;
    const payload = this.payloadOf(unit);
    return concat(offsets.map((offset) => payload.subarray(offset, offset + G1_BYTES)));
  }

  /** Throws unless the payload is what its round calls for. */
  claimsOf({ creator, round }: Slot, parents: readonly V[], payload: Uint8Array): Claims {
    if (round === KEY_BOX_ROUND) {
      const box = decode(keyBoxCodec, payload);
      if (box.dealer !== creator) throw new ProofError("a key box names another dealer");
      return { box };
    }
    if (round === VOTE_ROUND) {
      const votes = decode(keyVotesCodec, payload);
      const dealers = this.creatorsBelow(parents, KEY_BOX_ROUND);
      if (votes.map((vote) => vote.dealer).join() !== dealers.join()) {
        throw new ProofError("the votes are not on exactly the key boxes below them");
      }
      return {
        complaints: votes.flatMap(({ dealer, complaint }) =>
          complaint ? [{ box: this.box(dealer), complaint }] : []
        ),
      };
    }
    const shares = round < FIRST_SHARE_ROUND ? 0 : this.approvedBy(creator).length;
    if (payload.length !== shares * G1_BYTES) {
      throw new ProofError("a unit does not carry one share for each approved key set");
    }
    return {};
  }

  #unit(creator: number, round: number): V {
    return this.dag.variants({ creator, round })[0]!;
  }
}
