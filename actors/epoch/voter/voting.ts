import { randomnessOf } from "../../../protocol/beacon/nonce.ts";
import { MULTICOIN_ROUND, type SetupDag } from "../../../protocol/beacon/setup.ts";
import { countNotes, standingAfter } from "../../../protocol/change/counting.ts";
import type { Note } from "../../../protocol/change/note.ts";
import { isDecided, type Standing } from "../../../protocol/change/standing.ts";
import type { Committee, Protocol } from "../../../protocol/committee.ts";
import { holdsConsent } from "../../../protocol/consent.ts";
import type { VotingRules } from "../../../protocol/dag/election.ts";
import {
  type Batch,
  fitToWindow,
  hasEpochEnded,
  Ordering,
  type OrderingView,
} from "../../../protocol/dag/ordering.ts";
import { safetyInvariant } from "../../../protocol/errors.ts";
import type { SecretId } from "../../../protocol/wire/messages.ts";
import { type EpochStoreView, secretName, type Unit } from "../store.ts";

export type VotingView = Omit<Voting, "next">;

/** A batch, with the units of it whose transactions enter the log. */
export interface CarriedBatch extends Batch<Unit> {
  readonly carriers: readonly Unit[];
  /** The notes that count, in whichever of its units. */
  readonly notes: readonly Note[];
}

interface Parts {
  readonly committee: Committee;
  readonly rules: VotingRules;
  readonly store: EpochStoreView;
  readonly setup: SetupDag<Unit> | undefined;
}

/** How far an epoch is ordered. It follows from the DAG and the secrets, so nothing is journaled. */
export class Voting {
  readonly #parts: Parts;
  readonly #ordering: Ordering<Unit>;
  readonly #wanted = new Map<string, SecretId>();
  /** Among the DAG's first `#counted` units, those that hold transactions and are not ordered. */
  readonly #unordered = new Set<Unit>();
  /** The creators whose consent to protocol 2 is ordered. */
  readonly #orderedConsents = new Set<number>();
  #counted = 0;
  #orderedWeight = 0;
  #finished = false;

  /** Its own copy, from the epoch's start. The log may be ahead, and take the deciding note for a repeat. */
  #standing: Standing;

  constructor(parts: Parts, standing: Standing) {
    this.#standing = standing;
    const { committee: { quorum, crypto }, rules, store: { dag }, setup } = this.#parts = parts;
    this.#ordering = new Ordering(
      { dag, quorum, rules, crypto, secret: (round, candidate) => this.#secret(round, candidate) },
      setup ? MULTICOIN_ROUND : 0,
    );
  }

  get ordering(): OrderingView<Unit> {
    return this.#ordering;
  }

  /** The secrets that the last try at a head asked for and lacked, by `secretName`. */
  get wanted(): ReadonlyMap<string, SecretId> {
    return this.#wanted;
  }

  get orderedWeight(): number {
    return this.#orderedWeight;
  }

  /** Whether the epoch's last head is known. */
  get finished(): boolean {
    return this.#finished;
  }

  /** The creators whose round-0 units consent to protocol 2, ordered or not. */
  get consents(): ReadonlySet<number> {
    const units = this.#parts.store.dag.round(0).filter(({ header }) => holdsConsent(header));
    return new Set(units.map(({ creator }) => creator));
  }

  /** The next epoch's protocol, once this one is finished. */
  get nextProtocol(): Protocol {
    const { protocol, quorum } = this.#parts.committee;
    return this.#orderedConsents.size >= quorum ? 2 : protocol;
  }

  /** The units that hold transactions and are not ordered, a forker's too. */
  get unordered(): ReadonlySet<Unit> {
    return this.#countUnordered();
  }

  /** The weight of the units that are on their way to being ordered. A forker's may never be. */
  get pendingWeight(): number {
    const { bans } = this.#parts.store.forks;
    let weight = 0;
    for (const unit of this.#countUnordered()) if (!bans.has(unit.creator)) weight += unit.weight;
    return weight;
  }

  /** The next batch, if the DAG and the known secrets determine it. */
  next(): CarriedBatch | undefined {
    safetyInvariant(!this.#finished, "nothing is ordered after an epoch's last head");
    const { committee, setup } = this.#parts;
    this.#wanted.clear();
    const batch = this.#ordering.next();
    if (!batch) return undefined;
    this.#wanted.clear();
    for (const { weight, header, creator } of batch.units) {
      this.#orderedWeight += weight;
      if (holdsConsent(header)) this.#orderedConsents.add(creator);
    }
    const notes = this.#countNotes(batch);
    this.#finished = !!setup || isDecided(this.#standing) ||
      hasEpochEnded(committee, this.#ordering.round, this.#orderedWeight);
    const carriers = fitToWindow(committee, this.#orderedWeight, batch.units);
    const unordered = this.#countUnordered();
    for (const unit of carriers) unordered.delete(unit);
    return { ...batch, carriers, notes };
  }

  #countNotes({ head, units }: Batch<Unit>): Note[] {
    const { committee, store } = this.#parts;
    const carried = units.filter(({ header }) => header.notesDigest).map((unit) =>
      store.whole(unit).notes!
    );
    if (carried.length === 0) return [];
    const notes = countNotes(committee, this.#standing, carried);
    this.#standing = standingAfter(committee, this.#standing, head.header.epoch, notes);
    return notes;
  }

  #countUnordered(): Set<Unit> {
    const { units } = this.#parts.store.dag;
    for (let unit; (unit = units[this.#counted]); this.#counted++) {
      if (unit.weight > 0) this.#unordered.add(unit);
    }
    return this.#unordered;
  }

  #secret(round: number, candidate: Unit): Uint8Array | undefined {
    const { committee, store, setup } = this.#parts;
    const id = { round, dealers: setup?.trustedBy(candidate) ?? [] };
    const signature = store.secrets.get(secretName(id));
    if (signature) return randomnessOf(committee, signature);
    this.#wanted.set(secretName(id), id);
    return undefined;
  }
}
