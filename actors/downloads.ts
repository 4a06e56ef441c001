import type { Peers } from "./peers.ts";
import type { Clock } from "./ports.ts";

/** The largest message takes half of this at 1 Mbit/s. */
const SILENCE_MS = 8000;
const LONGEST_MS = 30_000;
const REPROBE_MS = 250;
const DISTRUST_MS = 300_000;

/**
 * Keeps a validator that is behind to one request for data at a time. Until a large answer has come
 * whole, nothing tells a narrow link from a peer that will never answer. So it waits for the echo of
 * a probe that follows the request, and a peer that lets that wait run out does not get another.
 */
export class Downloads {
  #open: { peer: number; askedMs: number; heardMs: number } | undefined;
  readonly #distrustedUntilMs = new Map<number, number>();

  constructor(readonly peers: Peers, readonly clock: Clock) {}

  /** Call it just after sending the request. */
  begin(peer: number): void {
    const nowMs = this.clock.elapsedMs();
    const isTrusted = nowMs >= (this.#distrustedUntilMs.get(peer) ?? -Infinity);
    this.#open = isTrusted ? { peer, askedMs: nowMs, heardMs: nowMs } : undefined;
    this.peers.get(peer)!.flow.probe();
  }

  /** Part of an answer has come. */
  hear(peer: number): void {
    if (this.#open?.peer === peer) this.#open.heardMs = this.clock.elapsedMs();
  }

  /** Whether the last answer may still be on its way. */
  get isAwaited(): boolean {
    if (!this.#open) return false;
    const { peer, askedMs, heardMs } = this.#open;
    const { flow } = this.peers.get(peer)!;
    const nowMs = this.clock.elapsedMs();
    if (flow.hasPassed(askedMs)) return false;
    if (nowMs - heardMs < SILENCE_MS && nowMs - askedMs < LONGEST_MS) {
      flow.probeAfter(nowMs - REPROBE_MS);
      return true;
    }
    this.#open = undefined;
    this.#distrustedUntilMs.set(peer, nowMs + DISTRUST_MS);
    return false;
  }
}
