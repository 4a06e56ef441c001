import type { PeersView } from "../../link/peers.ts";
import type { Clock } from "../../ports.ts";

const MAX_ROUND_MS = 500;

export type PaceView = Pick<Pace, "roundMs" | "patienceMs" | "fetchAfterMs" | "hasRoom">;

/** How fast this validator's rounds go. It outlives epochs, and every timer scales with it. */
export class Pace {
  #roundMs = 5;
  /** When a unit of its own that held transactions was last made. */
  #proposedMs = -Infinity;
  /** The last unit that it left empty for the sake of the log's time. */
  leftEmpty = { epoch: 0, round: 0, atMs: -Infinity };
  /** A reader waits for the heads of this epoch's first rounds. */
  #awaited = { epoch: 0, rounds: 0 };

  constructor(readonly peers: PeersView, readonly clock: Clock) {}

  /** A running mean. */
  get roundMs(): number {
    return this.#roundMs;
  }

  /** How long to hold something back for a message that is on its way. */
  get patienceMs(): number {
    return 25 + 2 * this.#roundMs;
  }

  /** How long data may be on its way before it is asked for. On a busy bus a second copy only harms. */
  get fetchAfterMs(): number {
    return Math.max(150 + 6 * this.#roundMs, 2 * this.peers.quorumLagMs);
  }

  /** Whether a unit may carry transactions now. One always may be on its way, whatever fills the link. */
  get hasRoom(): boolean {
    return this.peers.room > 0 || !this.peers.isOnItsWayToQuorum(this.#proposedMs);
  }

  isHeadAwaited(epoch: number, round: number): boolean {
    return epoch === this.#awaited.epoch && round < this.#awaited.rounds;
  }

  /** Gives whether that is news. */
  awaitHeads(heads: { epoch: number; rounds: number }): boolean {
    if (this.isHeadAwaited(heads.epoch, heads.rounds - 1)) return false;
    this.#awaited = heads;
    return true;
  }

  noteProposal(): void {
    this.#proposedMs = this.clock.elapsedMs();
  }

  /** The round of the unit that was created then has its quorum. */
  noteRound(createdMs: number): void {
    // One long pause, such as an outage, must not slow every timer for long.
    const tookMs = this.clock.elapsedMs() - createdMs;
    const sampleMs = Math.min(tookMs, 4 * this.#roundMs + 20, MAX_ROUND_MS);
    this.#roundMs += (sampleMs - this.#roundMs) / 8;
  }
}
