import { KiB, MiB } from "../../protocol/bytes.ts";
import { type Committee, rankOf, type Seat, seatsOf } from "../../protocol/committee.ts";
import { present } from "../../protocol/errors.ts";
import type { Counters } from "../api.ts";
import type { Clock } from "../ports.ts";
import { type Rate, TokenBucket } from "../runtime/token_bucket.ts";
import { Flow, type FlowView } from "./flow.ts";

/** Peers send their status every second. */
const SILENT_AFTER_MS = 3000;
/** The most that a slow link adds to any wait. */
const MAX_LAG_MS = 20_000;
const LAG_KEPT_MS = 20;
/** Below this, a second copy costs less than waiting to hear of the first. */
export const BULK_BYTES: number = 2 * KiB;

/** What one peer may cost. Each has budgets of its own, so a liar spends nobody else's. */
export const BUDGETS = {
  messages: { perSecond: 20_000, burst: 20_000 },
  /** Time spent on checking its envelopes. */
  checkingMs: { perSecond: 300, burst: 1000 },
  /** Bad signatures and false proofs. While this is spent, nothing from the peer is read. */
  faults: { perSecond: 10, burst: 50 },
  /** Messages that ask for an answer. */
  requests: { perSecond: 500, burst: 1000 },
  freshBytes: { perSecond: 256 * MiB, burst: 64 * MiB },
  /** Data that the peer has been sent before. */
  repeatedBytes: { perSecond: 2 * MiB, burst: 16 * MiB },
  /** Signatures on checkpoints. One that is dropped is made up for by the next. */
  checkpoints: { perSecond: 500, burst: 1000 },
  /** The weight of forwarded transactions, each of which is hashed. */
  forwardedBytes: { perSecond: 8 * MiB, burst: 8 * MiB },
  /** Shares for tosses and the timed beacon, and complaints. */
  shares: { perSecond: 50, burst: 100 },
  /** Time spent on checking the sealed entries whose shares it asks for. */
  openingMs: { perSecond: 100, burst: 200 },
  /** Sealed entries that it is shown with their proofs. */
  shownBytes: { perSecond: 512 * KiB, burst: MiB },
  notes: { perSecond: 50, burst: 100 },
} as const satisfies Record<string, Rate>;

export type Budget = keyof typeof BUDGETS;
export type DataBudget = "freshBytes" | "repeatedBytes" | "shownBytes";

/** What a peer last said of itself. None of it is proven. */
export interface PeerClaims {
  readonly epoch: number;
  readonly length: number;
  readonly signsFrom: number;
}

export interface Peer {
  /** Its number. */
  readonly index: number;
  readonly seat: Seat;
  readonly flow: Flow;
  heardMs: number | undefined;
  /** How its last message differed from this committee or protocol version. */
  mismatch: string | undefined;
  claims: PeerClaims;
}

export interface PeerView extends Readonly<Omit<Peer, "flow">> {
  readonly flow: FlowView;
}

/** Any actor may charge a peer's budgets. Only the link notes what it hears. */
export interface PeersView extends
  Pick<
    Peers,
    | "lagMs"
    | "quorumLagMs"
    | "quorumRoundTripMs"
    | "room"
    | "windowBytes"
    | "isOnItsWay"
    | "isOnItsWayToQuorum"
    | "reachable"
    | "random"
    | "isActive"
    | "isSpent"
    | "spend"
    | "serve"
    | "blame"
  > {
  readonly others: readonly PeerView[];
  readonly seated: readonly PeerView[];
  get(index: number): PeerView | undefined;
  isUp(peer: PeerView): boolean;
}

export class Peers {
  /** The other members of the newest committee. */
  others: readonly Peer[] = [];
  /** Those, and the guests. */
  seated: readonly Peer[] = [];
  /** Every peer that this process has had, since work for one may outlast its seat. */
  readonly #known = new Map<number, Peer>();
  readonly #buckets = new Map<number, Record<Budget, TokenBucket>>();
  #lag = { atMs: -Infinity, ms: 0 };

  constructor(
    public committee: Committee,
    readonly me: number,
    readonly clock: Clock,
    readonly counters: Counters,
    readonly randomBelow: (limit: number) => number,
  ) {
    this.seat(committee, seatsOf(committee));
  }

  /** `seats` has the committee's among them. */
  seat(committee: Committee, seats: readonly Seat[]): void {
    this.committee = committee;
    this.seated = seats.filter(({ number }) => number !== this.me).map((seat) => {
      const peer = this.#known.get(seat.number) ?? {
        index: seat.number,
        seat,
        flow: new Flow(),
        heardMs: undefined,
        mismatch: undefined,
        claims: { epoch: 0, length: 0, signsFrom: 0 },
      };
      this.#known.set(seat.number, peer);
      return peer;
    });
    this.others = this.seated.filter(({ index }) => rankOf(committee, index) >= 0);
  }

  get(index: number): Peer | undefined {
    return this.#known.get(index);
  }

  noteClaims(peer: number, claims: PeerClaims): void {
    this.#peer(peer).claims = claims;
  }

  /** Once a second. */
  beat(): void {
    for (const peer of this.seated) if (this.isUp(peer)) peer.flow.beat();
  }

  /** On a slow link a heartbeat waits behind data. */
  isUp({ heardMs, flow }: PeerView): boolean {
    const lateMs = this.clock.elapsedMs() - (heardMs ?? -Infinity) - SILENT_AFTER_MS;
    return lateMs < 0 ||
      (lateMs < MAX_LAG_MS && lateMs < Math.max(flow.roundTripMs, this.quorumLagMs));
  }

  /** How long a message and its answer take now, to and from this peer. */
  lagMs(peer: number): number {
    return Math.min(MAX_LAG_MS, this.#peer(peer).flow.lagMs(this.clock.elapsedMs()));
  }

  /** The same for a quorum. Liars can make it neither longer nor shorter than some honest peer's. */
  get quorumLagMs(): number {
    const nowMs = this.clock.elapsedMs();
    if (nowMs - this.#lag.atMs >= LAG_KEPT_MS) {
      this.#lag = { atMs: nowMs, ms: this.#forQuorum(({ index }) => this.lagMs(index)) ?? 0 };
    }
    return this.#lag.ms;
  }

  /** As `quorumLagMs`, but only as far as echoes have shown. */
  get quorumRoundTripMs(): number {
    return Math.min(MAX_LAG_MS, this.#forQuorum(({ flow }) => flow.roundTripMs) ?? 0);
  }

  /** How much more may go to all. The slowest f are not waited for: repair brings them along. */
  get room(): number {
    return -(this.#forQuorum(({ flow }) => -flow.room) ?? -Infinity);
  }

  get windowBytes(): number {
    return -(this.#forQuorum(({ flow }) => -flow.windowBytes) ?? -Infinity);
  }

  /** Whether what was sent to this peer at that time is still on its way. */
  isOnItsWay(peer: number, sentMs: number): boolean {
    const { flow } = this.#peer(peer);
    flow.probeAfter(sentMs);
    return !flow.hasPassed(sentMs);
  }

  /** The same, for what was sent to all. */
  isOnItsWayToQuorum(sentMs: number): boolean {
    return !!this.#forQuorum(({ index }) => +this.isOnItsWay(index, sentMs));
  }

  /** The members and guests that are up or, if none is, all. */
  reachable(): number[] {
    const up = this.seated.filter((peer) => this.isUp(peer));
    return (up.length > 0 ? up : this.seated).map((peer) => peer.index);
  }

  /** One of the reachable; none in a committee of one. */
  random(): number | undefined {
    const peers = this.reachable();
    return peers[this.randomBelow(Math.max(1, peers.length))];
  }

  /** Whether a validator can be expected to create units in an epoch. */
  isActive(index: number, epoch: number): boolean {
    const peer = this.get(index);
    return !!peer && this.isUp(peer) && peer.claims.signsFrom <= epoch;
  }

  isSpent(peer: number, budget: Budget): boolean {
    return this.#bucketsOf(peer)[budget].empty;
  }

  spend(peer: number, budget: Budget, tokens: number = 1): boolean {
    if (this.#bucketsOf(peer)[budget].take(tokens)) return true;
    this.counters.requestsOverBudget++;
    return false;
  }

  /** Whether the link and the budget allow sending data on request. If so, it charges for that. */
  serve(peer: number, bytes: number, budget: DataBudget): boolean {
    const { flow } = this.#peer(peer);
    if (flow.roomToServe <= 0) return false;
    if (!this.spend(peer, budget, bytes)) return false;
    flow.served += bytes;
    // What is charged may exceed what is sent, and so fill the window with no probe due.
    if (flow.roomToServe <= 0) flow.probe();
    return true;
  }

  /** Charges for something that no honest validator sends. */
  blame(peer: number): void {
    this.counters.messagesRejected++;
    this.#bucketsOf(peer).faults.take();
  }

  #bucketsOf(peer: number): Record<Budget, TokenBucket> {
    let buckets = this.#buckets.get(peer);
    if (!buckets) {
      const rates = Object.entries(BUDGETS);
      buckets = Object.fromEntries(
        rates.map(([name, rate]) => [name, new TokenBucket(this.clock, rate)]),
      ) as Record<Budget, TokenBucket>;
      this.#buckets.set(peer, buckets);
    }
    return buckets;
  }

  #peer(index: number): Peer {
    return present(this.get(index), "the link passes on messages of peers alone");
  }

  /** The least value that enough peers for a quorum stay within; none in a committee of one. */
  #forQuorum(valueOf: (peer: Peer) => number): number | undefined {
    const { others, committee: { size, quorum } } = this;
    return others.map(valueOf).sort((a, b) => a - b)[quorum - 1 - (size - others.length)];
  }
}
