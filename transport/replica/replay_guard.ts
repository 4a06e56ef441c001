// Lets each signed operation be applied once, for good and in bounded memory.
//
// The log's duplicate window cannot: anyone may order a copy under another key, or later. So an author
// signs a position, `since`, and the operation holds only at the LIFETIME positions from there on. One
// that is applied at p has since ≤ p, so no copy of it holds at p + LIFETIME or later, and by then it
// can be forgotten. Nothing is kept for an author, so making up keys costs a replica no memory.
import type { Hash } from "../../protocol/bytes.ts";

export const LIFETIME = 250_000;
/** 128 bits of a digest. Only an operation's own author could aim for a collision with it. */
const KEPT_DIGITS = 32;
const SWEEP_POSITIONS = 4096;

/** Each operation that is remembered, and where it was applied; oldest first. */
export type Applied = readonly (readonly [string, number])[];

export function hasExpired(since: number, position: number): boolean {
  return position >= since + LIFETIME;
}

export class ReplayGuard {
  readonly #applied: Map<string, number>;
  #sweptAt = 0;

  constructor(applied: Applied) {
    this.#applied = new Map(applied);
  }

  admits(digest: Hash, since: number, position: number): boolean {
    return since <= position && !hasExpired(since, position) &&
      !this.#applied.has(digest.slice(0, KEPT_DIGITS));
  }

  note(digest: Hash, position: number): void {
    if (position >= this.#sweptAt + SWEEP_POSITIONS) this.#sweep(position);
    this.#applied.set(digest.slice(0, KEPT_DIGITS), position);
  }

  /** What matters from a position on. It is the same on every replica. */
  at(position: number): Applied {
    this.#sweep(position);
    return [...this.#applied];
  }

  #sweep(position: number): void {
    this.#sweptAt = position;
    for (const [digest, at] of this.#applied) {
      if (!hasExpired(at, position)) return;
      this.#applied.delete(digest);
    }
  }
}
