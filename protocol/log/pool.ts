// The mempool's data: every transaction that this validator has been given and the log lacks.
import { HASH_BYTES, MiB } from "../bytes.ts";
import { bucketOf, sameId, wordsOf } from "./id_words.ts";
import { Packer } from "./packer.ts";
import { countOf, type Identified, NO_TRANSACTIONS, weightOf } from "./transaction.ts";

/** It refuses users above this weight, and a peer's forwards above that. */
export const POOL_BYTES: number = 16 * MiB;
export const FORWARD_QUOTA_BYTES: number = MiB;
const PARCEL_WEIGHT_BYTES = 512;
/** A held transaction is left to its proposer for this long, and for this many rounds. */
export const HOLD_MS = 250;
const HOLD_ROUNDS = 12;

/** Each forward of a parcel doubles the wait for the next, up to this many times. */
const MAX_DOUBLINGS = 3;

const BUCKETS = 2 ** 15;

const WAITING = 0;
/** Another validator should propose it. */
const HELD = 1;
const PROPOSED = 2;
/** An earlier parcel holds the same transaction. */
const REPEATED = 3;
const ORDERED = 4;

export interface Arrival {
  readonly payload: Identified;
  /** For each transaction its position, or -1 if the log lacks it. */
  readonly positions: number[];
  /** The validators that could propose these, this one among them. Each id picks one. */
  readonly proposers: readonly number[];
  /** The peer that forwarded them, if one did. */
  readonly forwarder?: number;
  /** Whether some validator may not have seen them, so that it is ours to forward them. */
  readonly forwardable: boolean;
  /** Whether none may be left to another validator, since the next would overtake it. */
  readonly inOrder?: boolean;
  readonly nowMs: number;
  /** A log length below which those that the log lacks cannot have been ordered. */
  readonly floor?: number;
  /**
   * Called with the positions once all are known, or without if the pool closes first. Those that it
   * gives up have -1.
   */
  readonly done?: (positions: number[] | undefined) => void;
}

export interface Deadlines {
  readonly firstMs: number;
  readonly crossedMs: number;
  readonly againAfterMs: number;
  readonly limitBytes: number;
}

/** Transactions that arrived together. */
interface Parcel extends Arrival {
  forwardable: boolean;
  readonly words: Int32Array;
  readonly states: Uint8Array;
  readonly weight: number;
  /** Its place in the order of arrival. */
  readonly number: number;
  /** The round since which nothing older has waited here, so that its proposers are due as well. */
  dueRound: number | undefined;
  unordered: number;
  forwards: number;
  forwardedMs: number | undefined;
  /** When it first saw an epoch end. */
  crossedMs: number | undefined;
}

interface Place {
  readonly parcel: Parcel;
  readonly index: number;
  /** Its `bucketOf`, which rules out nearly every other id without a look at it. */
  readonly mark: number;
  next: Place | undefined;
}

function holds(place: Place, mark: number, words: Int32Array, index: number): boolean {
  return place.mark === mark && sameId(place.parcel.words, place.index, words, index);
}

/** Whether this validator proposes that copy, or has. */
function isOwn({ parcel, index }: Place): boolean {
  return parcel.states[index] === WAITING || parcel.states[index] === PROPOSED;
}

export type PoolView = Readonly<
  Pick<Pool, "count" | "weight" | "empty" | "full" | "front" | "oldestMs" | "hasQuota" | "hasWork">
>;

export class Pool {
  /** The users' transactions, and their weight. */
  count = 0;
  weight = 0;
  /** All parcels, and those with waiting or held transactions; each oldest first. */
  readonly #parcels = new Set<Parcel>();
  readonly #waiting = new Set<Parcel>();
  readonly #held = new Set<Parcel>();
  readonly #places = new Array<Place | undefined>(BUCKETS).fill(undefined);
  readonly #forwardedWeight = new Map<number, number>();
  #round = 0;
  #arrivals = 0;

  constructor(readonly me: number, readonly seed: number) {}

  get empty(): boolean {
    return this.#parcels.size === 0;
  }

  get full(): boolean {
    return this.weight >= POOL_BYTES;
  }

  /** It changes whenever one of the users' oldest transactions is ordered. */
  get front(): string {
    for (const { forwarder, number, unordered } of this.#parcels) {
      if (forwarder === undefined) return `${number} ${unordered}`;
    }
    return "";
  }

  /** When the transaction that has waited longest arrived. */
  get oldestMs(): number {
    return this.#parcels.values().next().value?.nowMs ?? Infinity;
  }

  hasQuota(forwarder: number): boolean {
    return (this.#forwardedWeight.get(forwarder) ?? 0) < FORWARD_QUOTA_BYTES;
  }

  add(arrival: Arrival): void {
    const { payload, positions, proposers, inOrder } = arrival;
    const words = wordsOf(payload.ids);
    const parcel: Parcel = {
      ...arrival,
      words,
      states: new Uint8Array(countOf(payload)).fill(ORDERED),
      weight: weightOf(payload) + PARCEL_WEIGHT_BYTES,
      number: this.#arrivals++,
      dueRound: undefined,
      unordered: 0,
      forwards: 0,
      forwardedMs: undefined,
      crossedMs: undefined,
    };
    for (let index = 0; index < positions.length; index++) {
      if (positions[index]! >= 0) continue;
      const mark = bucketOf(words, index, this.seed);
      const next = this.#places[mark % BUCKETS];
      let same = next;
      while (same && !(holds(same, mark, words, index) && (!inOrder || isOwn(same)))) {
        same = same.next;
      }
      if (same && arrival.forwarder !== undefined) continue;
      // By bytes, since validators may differ in endianness.
      const pick = payload.ids[32 * index + 30]! << 8 | payload.ids[32 * index + 31]!;
      const state = same
        ? REPEATED
        : proposers[pick % proposers.length] === this.me
        ? WAITING
        : HELD;
      parcel.states[index] = state;
      parcel.unordered++;
      this.#places[mark % BUCKETS] = { parcel, index, mark, next };
    }
    if (parcel.unordered === 0) return arrival.done?.(positions);
    this.#parcels.add(parcel);
    if (parcel.states.includes(WAITING)) this.#waiting.add(parcel);
    if (parcel.states.includes(HELD)) this.#held.add(parcel);
    if (parcel.forwarder === undefined) this.count += parcel.unordered;
    this.#weigh(parcel, 1);
  }

  /** Whether there is reason for a unit: something waits, or was held since before `overdueMs`. */
  hasWork(overdueMs: number): boolean {
    return this.#waiting.size > 0 ||
      (this.#held.values().next().value?.nowMs ?? Infinity) <= overdueMs;
  }

  /**
   * The payload of the next unit. It first steps in for 1/N of what is overdue: were that left for
   * last, anyone who kept this validator's units full could keep it out.
   */
  take(overdueMs: number, limitBytes?: number): Identified {
    const packer = new Packer(limitBytes);
    const oldestWaiting = this.#waiting.values().next().value?.number ?? Infinity;
    let hasRoom = true;
    for (const parcel of this.#held) {
      if (parcel.number > oldestWaiting && parcel.dueRound === undefined) break;
      parcel.dueRound ??= this.#round;
      if (parcel.nowMs > overdueMs || this.#round + 1 - parcel.dueRound < HOLD_ROUNDS) continue;
      const isSampled = (i: number): boolean =>
        parcel.states[i] === HELD &&
        (bucketOf(parcel.words, i, this.seed) + this.#round) % parcel.proposers.length === 0;
      hasRoom &&= this.#pack(packer, parcel, isSampled);
      if (!parcel.states.includes(HELD)) this.#held.delete(parcel);
    }
    this.#round++;
    for (const parcel of this.#waiting) {
      if (!this.#pack(packer, parcel, (i) => parcel.states[i] === WAITING)) break;
      this.#waiting.delete(parcel);
    }
    return packer.finish();
  }

  /** Drops the transactions that the log now holds from position `start` on. */
  ordered(ids: Uint8Array, start: number): void {
    const words = wordsOf(ids);
    for (let i = 0; i < ids.length / HASH_BYTES && !this.empty; i++) {
      const mark = bucketOf(words, i, this.seed);
      let kept: Place | undefined;
      for (let place = this.#places[mark % BUCKETS]; place; place = place.next) {
        if (!holds(place, mark, words, i)) {
          kept = place;
          continue;
        }
        if (kept) kept.next = place.next;
        else this.#places[mark % BUCKETS] = place.next;
        this.#settle(place, start + i);
      }
    }
  }

  /** The log has skipped the ids below this position, so it gives up all that may be among them. */
  giveUpBelow(position: number): void {
    for (const parcel of [...this.#parcels]) {
      if ((parcel.floor ?? 0) >= position) continue;
      for (const [index, state] of parcel.states.entries()) {
        if (state === ORDERED) continue;
        const bucket = bucketOf(parcel.words, index, this.seed) % BUCKETS;
        let [kept, place]: [Place | undefined, Place] = [undefined, this.#places[bucket]!];
        while (place.parcel !== parcel || place.index !== index) {
          [kept, place] = [place, place.next!];
        }
        if (kept) kept.next = place.next;
        else this.#places[bucket] = place.next;
        this.#promoteRepeat(place);
        this.#settle(place, -1);
      }
    }
  }

  /** After a handover: the new members have not seen what the old ones shared. */
  forwardAll(): void {
    for (const parcel of this.#parcels) parcel.forwardable = parcel.forwarder === undefined;
  }

  /** After an epoch's end: what its units left unordered waits again, ahead of the rest. */
  requeue(nowMs: number): void {
    this.#waiting.clear();
    for (const parcel of this.#parcels) {
      parcel.crossedMs ??= nowMs;
      parcel.states.forEach((state, i) => parcel.states[i] = state === PROPOSED ? WAITING : state);
      if (parcel.states.includes(WAITING)) this.#waiting.add(parcel);
    }
  }

  /**
   * The oldest parcels that are due to be forwarded: those that arrived before `firstMs` or saw an
   * epoch end before `crossedMs`, and those whose last forward is `againAfterMs` ago, or a multiple.
   */
  overdue(nowMs: number, { firstMs, crossedMs, againAfterMs, limitBytes }: Deadlines): Identified {
    let packer: Packer | undefined;
    let inOrderSeen = 0;
    for (const parcel of this.#parcels) {
      const { forwardedMs, forwards, payload, inOrder } = parcel;
      // Peers would propose them in any order, so only the very first of these may go.
      if (inOrder && inOrderSeen++ > 0) continue;
      const due = forwardedMs === undefined
        ? parcel.nowMs <= firstMs || (parcel.crossedMs ?? Infinity) <= crossedMs
        : nowMs - forwardedMs >= againAfterMs * 2 ** Math.min(MAX_DOUBLINGS, forwards - 1);
      if (!due || !parcel.forwardable) continue;
      // A parcel goes whole, so that no part of it is sent twice before the rest is sent once.
      packer ??= new Packer(Math.max(limitBytes, payload.bytes.length));
      if (!packer.holds(payload)) break;
      for (const [i, state] of parcel.states.entries()) {
        if (state !== ORDERED && packer.add(payload, i) && inOrder) break;
      }
      parcel.forwardedMs = nowMs;
      parcel.forwards++;
    }
    return packer?.finish() ?? NO_TRANSACTIONS;
  }

  close(): void {
    for (const parcel of this.#parcels) parcel.done?.(undefined);
    this.#parcels.clear();
  }

  /** False if the payload is full. */
  #pack(packer: Packer, parcel: Parcel, isChosen: (index: number) => boolean): boolean {
    for (let i = 0; i < parcel.states.length; i++) {
      if (!isChosen(i)) continue;
      if (!packer.add(parcel.payload, i)) return false;
      parcel.states[i] = PROPOSED;
    }
    return true;
  }

  /** Another copy may have been left to this one, which is about to go. */
  #promoteRepeat({ mark, parcel: { words }, index }: Place): void {
    for (let place = this.#places[mark % BUCKETS]; place; place = place.next) {
      if (!holds(place, mark, words, index) || place.parcel.states[place.index] !== REPEATED) {
        continue;
      }
      place.parcel.states[place.index] = WAITING;
      this.#waiting.add(place.parcel);
    }
  }

  #settle({ parcel, index }: Place, position: number): void {
    parcel.states[index] = ORDERED;
    parcel.positions[index] = position;
    if (parcel.inOrder) parcel.forwardedMs = undefined;
    if (parcel.forwarder === undefined) this.count--;
    if (--parcel.unordered > 0) return;
    for (const set of [this.#parcels, this.#waiting, this.#held]) set.delete(parcel);
    this.#weigh(parcel, -1);
    parcel.done?.(parcel.positions);
  }

  #weigh({ forwarder, weight }: Parcel, sign: 1 | -1): void {
    if (forwarder === undefined) this.weight += sign * weight;
    else {
      const before = this.#forwardedWeight.get(forwarder) ?? 0;
      this.#forwardedWeight.set(forwarder, before + sign * weight);
    }
  }
}
