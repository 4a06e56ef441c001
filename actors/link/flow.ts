// Messages wait in queues that no validator can see: the outbox, the server's, the network's. So each
// sends probes behind its data, and a probe's echo shows that all before it has arrived or is lost.
// Whatever is derived here changes speed alone: a link that reorders only costs a second copy.
import { KiB, MiB } from "../../protocol/bytes.ts";

/** The queue that a window aims at: long enough to keep a link full, short enough for heartbeats. */
const QUEUE_MS = 1000;
const FIRST_WINDOW_BYTES = 64 * KiB;
/** The least window. It also grows by this much, so that a link's two directions both fill. */
const STEP_BYTES = 8 * KiB;
const MAX_WINDOW_BYTES = 16 * MiB;
const MAX_GROWTH = 8;
/** A missing echo is put down to a queue only for as long as its data could take on a slow link. */
const SLOWEST_BYTES_PER_MS = 16;
/** Less than this is heartbeats. */
const IDLE_BYTES = 4 * KiB;
const IDLE_BEATS = 5;
/** Heartbeats without an echo after which a peer is taken not to hear this validator. */
const UNHEARD_BEATS = 15;
const HURRIED_PROBES = 6;
/** With so many lost in a row, the peer may have come back by another link. */
const OUTAGE_PROBES = 4;
const MAX_PROBES = 64;

interface Totals {
  readonly sent: number;
  readonly served: number;
  readonly received: number;
}

interface Probe extends Totals {
  readonly sequence: number;
  readonly atMs: number;
  /** The bytes that had no echo when it left, and since when they had been leaving. */
  inFlight: number;
  readonly sinceMs: number;
}

export type FlowView = Readonly<
  Pick<Flow, "roomToServe" | "isUnheard" | "roundTripMs" | "echoedMs" | "probe">
>;

/** What is on its way to one peer, and how much may be. */
export class Flow {
  /** Bytes so far: all that was sent, the part that the peer asked for, and what came from it. */
  sent = 0;
  served = 0;
  received = 0;
  windowBytes = FIRST_WINDOW_BYTES;
  roundTripMs = 0;
  /** When the latest echo came. */
  echoedMs = -Infinity;
  #emptyTripMs = Infinity;
  /** Unanswered, oldest first. */
  readonly #probes: Probe[] = [];
  #probed: Totals = { sent: 0, served: 0, received: 0 };
  #echoed: Totals & { atMs: number } = { ...this.#probed, atMs: -Infinity };
  #isWanted = false;
  #idleBeats = 0;
  #unansweredBeats = 0;

  get room(): number {
    return this.windowBytes - (this.sent - this.#echoed.sent);
  }

  /** Answers have a window of their own, so that this validator's units cannot crowd them out. */
  get roomToServe(): number {
    return this.windowBytes - (this.served - this.#echoed.served);
  }

  get isUnheard(): boolean {
    return this.#unansweredBeats >= UNHEARD_BEATS + 4 * this.roundTripMs / 1000;
  }

  /** Only a heartbeat adds to many unanswered probes: the peer may be gone. */
  get needsProbe(): boolean {
    return this.#isWanted ||
      (this.#probes.length < HURRIED_PROBES &&
        this.sent - this.#probed.sent >= Math.max(IDLE_BYTES, this.windowBytes / 4));
  }

  /** Whether what was sent at that time has arrived, or is lost. */
  hasPassed(sentMs: number): boolean {
    return sentMs <= this.#echoed.atMs;
  }

  /** Has a probe follow what this burst sends. */
  probe(): void {
    this.#isWanted = true;
  }

  /** Makes sure that an echo will tell of all that was sent until then. */
  probeAfter(sentMs: number): void {
    if ((this.#probes.at(-1) ?? this.#echoed).atMs < sentMs) this.#isWanted = true;
  }

  /** How long there and back takes now. Unlike `roundTripMs` it rises while a queue builds up. */
  lagMs(nowMs: number): number {
    const [oldest] = this.#probes;
    if (!oldest) return this.roundTripMs;
    const bytes = this.sent - this.#echoed.sent + this.received - oldest.received;
    const slowest = Math.max(SLOWEST_BYTES_PER_MS, this.windowBytes / QUEUE_MS / 4);
    return Math.max(this.roundTripMs, Math.min(nowMs - oldest.atMs, bytes / slowest));
  }

  /** Once a second, while the peer is heard. */
  beat(): void {
    if (this.#probes.length > 0) this.#unansweredBeats++;
    const moved = this.sent - this.#probed.sent + this.received - this.#probed.received;
    if (this.#probes.length > 0 || moved >= IDLE_BYTES || ++this.#idleBeats >= IDLE_BEATS) {
      this.#isWanted = true;
    }
  }

  noteProbe(sequence: number, atMs: number): void {
    const { sent, served, received } = this;
    // An echo covers all earlier probes, so one from the middle is not missed.
    if (this.#probes.length === MAX_PROBES) this.#probes.splice(MAX_PROBES / 2, 1);
    const [inFlight, sinceMs] = [sent - this.#echoed.sent, this.#probes[0]?.atMs ?? atMs];
    const probe = { sequence, atMs, sent, served, received, inFlight, sinceMs };
    this.#probes.push(this.#probed = probe);
    [this.#isWanted, this.#idleBeats] = [false, 0];
  }

  noteEcho(sequence: number, nowMs: number): void {
    const passed = this.#probes.findLastIndex((it) => it.sequence <= sequence) + 1;
    const probe = this.#probes.splice(0, passed).at(-1);
    if (!probe) return;
    this.#echoed = probe;
    this.echoedMs = nowMs;
    this.#unansweredBeats = 0;
    // Data that was lost with its probes says nothing of the link's speed.
    if (passed > 1) {
      for (const it of [probe, ...this.#probes]) it.inFlight = it.sent - probe.sent;
    }
    if (passed >= OUTAGE_PROBES) this.windowBytes = Math.min(this.windowBytes, FIRST_WINDOW_BYTES);
    if (probe.sequence === sequence) this.#measure(probe, nowMs);
  }

  /** Sets the window to what would have taken `QUEUE_MS` longer than an empty link does. */
  #measure({ inFlight, atMs, sinceMs }: Probe, nowMs: number): void {
    const tripMs = this.roundTripMs = nowMs - atMs;
    this.#emptyTripMs = Math.min(this.#emptyTripMs, tripMs);
    // A route can also become longer. Heartbeats stay below a byte a millisecond.
    if (inFlight <= 2 * STEP_BYTES + tripMs) this.#emptyTripMs += (tripMs - this.#emptyTripMs) / 16;
    const { windowBytes } = this;
    const aimMs = this.#emptyTripMs + QUEUE_MS;
    const fitting = (tookMs: number): number =>
      inFlight * Math.min(MAX_GROWTH, aimMs / tookMs) + STEP_BYTES;
    if (tripMs > aimMs) {
      this.windowBytes = Math.min(windowBytes, (windowBytes + fitting(tripMs)) / 2);
      return;
    }
    // Near the link's limit, one quick echo may be luck.
    const isNearLimit = tripMs - this.#emptyTripMs > QUEUE_MS / 16;
    const limit = Math.min(MAX_WINDOW_BYTES, isNearLimit ? 1.5 * windowBytes : Infinity);
    this.windowBytes = Math.max(windowBytes, Math.min(limit, fitting(nowMs - sinceMs)));
  }
}
