import type { Uses } from "../shared.ts";

/** A copy is a moment behind whenever the log grows. */
const CURRENT_MS = 2000;

/** How a log that is copied keeps up. */
export class Lag {
  /** The blocks that were known of at some time, and when. */
  #goal: { blocks: number; sinceMs: number } | undefined;
  #grown = { blocks: -1, atMs: 0 };
  #hasCaughtUp = false;

  constructor(readonly shared: Uses<"log" | "finality" | "nowMs">) {}

  get isCurrent(): boolean {
    return !this.#goal ||
      (this.#hasCaughtUp && this.shared.nowMs - this.#goal.sinceMs < CURRENT_MS);
  }

  /** How long it has lacked blocks without getting any. */
  get stuckMs(): number {
    return this.#goal ? this.shared.nowMs - Math.max(this.#goal.sinceMs, this.#grown.atMs) : 0;
  }

  /** After each burst. */
  note(): void {
    const { log: { blocks }, finality, nowMs } = this.shared;
    if (blocks !== this.#grown.blocks) this.#grown = { blocks, atMs: nowMs };
    if (this.#goal && blocks < this.#goal.blocks) return;
    if (this.#goal) this.#hasCaughtUp = nowMs - this.#goal.sinceMs < CURRENT_MS;
    const known = finality.highest?.checkpoint.blocks ?? 0;
    if (known <= blocks && blocks > 0) this.#hasCaughtUp = true;
    this.#goal = known > blocks ? { blocks: known, sinceMs: nowMs } : undefined;
  }
}
