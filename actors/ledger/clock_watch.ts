import type { PeersView } from "../link/peers.ts";
import type { Clock, Logger } from "../ports.ts";

/** A clock is far off beyond this, and twice the link's lag. */
const FAR_MS = 2000;
/** A reading may have waited in an outbox, so one proves nothing. */
const PERSISTENT_BEATS = 5;
const WARN_EVERY_BEATS = 600;

/** Compares this validator's clock with its peers'. It never changes the order. */
export class ClockWatch {
  /** How far each peer's clock was ahead of this one, as last heard. */
  readonly #aheadMs = new Map<number, number>();
  readonly #readingsMs = new Map<number, number>();
  #offMs = 0;
  #beatsOff = 0;

  constructor(readonly peers: PeersView, readonly clock: Clock, readonly logger: Logger) {}

  get warning(): string | undefined {
    if (this.#beatsOff < PERSISTENT_BEATS) return undefined;
    const seconds = Math.round(Math.abs(this.#offMs) / 1000);
    const side = this.#offMs > 0 ? "behind" : "ahead of";
    return `its clock is about ${seconds} s ${side} those of most of its peers`;
  }

  /**
   * This clock, but no later than f+1 peers have shown theirs, for what cannot be undone. So neither
   * this clock nor f liars can bring that about early, and the liars cannot put it off.
   */
  vouchedMs(f: number): number {
    const nowMs = this.clock.nowMs();
    if (this.peers.others.length === 0) return nowMs;
    const readingsMs = this.peers.others.flatMap(({ index }) => this.#readingsMs.get(index) ?? []);
    return Math.min(nowMs, readingsMs.sort((a, b) => b - a)[f] ?? -Infinity);
  }

  hear(peer: number, clockMs: number): void {
    this.#readingsMs.set(peer, clockMs);
    this.#aheadMs.set(peer, clockMs - this.clock.nowMs());
  }

  /** Once a second. */
  beat(): void {
    const { peers } = this;
    const heard = peers.others.filter((peer) => peers.isUp(peer))
      .flatMap(({ index }) => this.#aheadMs.get(index) ?? []).sort((a, b) => a - b);
    // More than half of all its peers are at least this far ahead, or behind.
    const most = peers.others.length >> 1;
    const [aheadMs, behindMs] = [heard.at(-1 - most) ?? 0, heard[most] ?? 0];
    this.#offMs = Math.max(0, aheadMs) + Math.min(0, behindMs);
    const isFar = Math.abs(this.#offMs) > FAR_MS + 2 * peers.quorumLagMs;
    this.#beatsOff = isFar ? this.#beatsOff + 1 : 0;
    if (this.#beatsOff % WARN_EVERY_BEATS !== PERSISTENT_BEATS) return;
    this.logger("warn", "this clock is far from the others'", {
      behindMs: Math.round(this.#offMs),
    });
  }
}
