import type { Clock } from "../ports.ts";
import type { Peers } from "./peers.ts";

/** Twice what the largest message takes at 1 Mbit/s, and a little. */
const LONGEST_MS = 10_000;
/** An answer that takes longer than this must bring something. */
const EMPTY_MS = 2000;
const REPROBE_MS = 250;
const DISTRUST_MS = 300_000;

/**
 * Keeps a validator that is behind from asking again for data that is on its way. Until a large answer has come
 * whole, nothing tells a narrow link from a peer that will never answer. So it waits for the echo of
 * a probe that follows the request, and a peer that wastes that wait does not get another soon.
 */
export class Downloads {
  readonly #open = new Map<number, { askedMs: number; gains: number }>();
  readonly #distrustedUntilMs = new Map<number, number>();

  /** `gains` rises with every block and unit that the validator takes in. */
  constructor(readonly peers: Peers, readonly clock: Clock, readonly gains: () => number) {}

  /** Call it just after sending the request. */
  begin(peer: number): void {
    const askedMs = this.clock.elapsedMs();
    const isTrusted = askedMs >= (this.#distrustedUntilMs.get(peer) ?? -Infinity);
    this.#open.delete(peer);
    if (isTrusted) this.#open.set(peer, { askedMs, gains: this.gains() });
    this.peers.get(peer)!.flow.probe();
  }

  /** Whether any answer may still be on its way. */
  get isAwaited(): boolean {
    return [...this.#open.keys()].some((peer) => this.isAwaitedFrom(peer));
  }

  isAwaitedFrom(peer: number): boolean {
    const open = this.#open.get(peer);
    if (!open) return false;
    const { askedMs, gains } = open;
    const { flow } = this.peers.get(peer)!;
    const nowMs = this.clock.elapsedMs();
    const hasCome = flow.hasPassed(askedMs);
    if (!hasCome && nowMs - askedMs < LONGEST_MS) {
      flow.probeAfter(nowMs - REPROBE_MS);
      return true;
    }
    this.#open.delete(peer);
    if (!hasCome || (flow.echoedMs - askedMs > EMPTY_MS && this.gains() === gains)) {
      this.#distrustedUntilMs.set(peer, nowMs + DISTRUST_MS);
    }
    return false;
  }
}
