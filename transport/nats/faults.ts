// Tells a step on the bus that keeps failing from one that failed once.
import type { BusFault } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";

/** A fault takes so many failures in a row, over so long. A cluster's election is shorter. */
const [MIN_FAILURES, MIN_LASTING_MS] = [3, 5000];
const MAX_CAUSE_CHARACTERS = 500;

interface Streak {
  readonly sinceMs: number;
  failures: number;
  cause: string | undefined;
}

/** One task's steps. Only a step's own success clears it, since a task starts afresh on any error. */
export class TaskSteps {
  readonly #streaks = new Map<string, Streak>();

  constructor(readonly part: BusFault["part"], readonly object: string) {}

  get fault(): BusFault | undefined {
    const cause = [...this.#streaks.values()].find((streak) => streak.cause)?.cause;
    return cause === undefined ? undefined : { part: this.part, cause };
  }

  /** Work that the signal cuts short counts neither way. */
  async run<T>(step: string, signal: AbortSignal, work: Promise<T>): Promise<T> {
    try {
      const value = await work;
      if (!signal.aborted) this.worked(step);
      return value;
    } catch (error) {
      throw this.failed(step, signal, error);
    }
  }

  worked(step: string): void {
    this.#streaks.delete(step);
  }

  /** Gives the error back. */
  failed(step: string, signal: AbortSignal, error: unknown): unknown {
    if (signal.aborted) return error;
    const nowMs = performance.now();
    const streak = this.#streaks.get(step) ?? { sinceMs: nowMs, failures: 0, cause: undefined };
    this.#streaks.set(step, streak);
    if (++streak.failures < MIN_FAILURES || nowMs - streak.sinceMs < MIN_LASTING_MS) return error;
    streak.cause = `cannot ${step} ${this.object}: ${messageOf(error)}`
      .slice(0, MAX_CAUSE_CHARACTERS);
    return error;
  }
}
