import type { Clock } from "../ports.ts";
import type { Peers } from "./peers.ts";

/** How long a peer's word counts, beyond the link's lag. */
const RECENT_MS = 3000;
const ANSWER_INTERVAL_MS = 200;

/**
 * Notices another process with this validator's key. A peer answers only what that key has signed, so
 * answers to questions that this process never asked give it away. It takes f+1 peers, or a liar could
 * silence anyone. The process that started later gives way, and the other makes itself heard.
 */
export class Twins {
  readonly #elderHeardMs = new Map<number, number>();
  #answeredMs = -Infinity;

  constructor(readonly peers: Peers, readonly clock: Clock) {}

  get hasElder(): boolean {
    const sinceMs = this.clock.elapsedMs() - RECENT_MS - 2 * this.peers.quorumLagMs;
    const witnesses = this.peers.others.filter(({ index }) =>
      (this.#elderHeardMs.get(index) ?? -Infinity) >= sinceMs
    );
    return witnesses.length > this.peers.committee.f;
  }

  hearElder(from: number): void {
    this.#elderHeardMs.set(from, this.clock.elapsedMs());
  }

  hearNewcomer(): void {
    const nowMs = this.clock.elapsedMs();
    if (nowMs - this.#answeredMs < ANSWER_INTERVAL_MS) return;
    this.#answeredMs = nowMs;
    for (const { flow } of this.peers.others) flow.probe();
  }
}
