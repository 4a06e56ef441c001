import { Refusal } from "../../actors/api.ts";
import type { Hash } from "../../protocol/bytes.ts";

const KEPT_TURNS = 4096;
/** Over HTTP a batch can overtake the one before it. */
const WAIT_MS = 10_000;

/** Lets a batch into the queue only behind the one that its client sent before it. */
export class Turns {
  /** Whether each recent batch is in the queue or the log. The oldest is forgotten first. */
  readonly #isQueued = new Map<Hash, boolean>();
  /** Each is an open submit, and those are bounded. */
  readonly #waits = new Map<() => void, Hash>();

  /** With `undefined`, the batch has come again, and its fate is open. */
  set(turn: Hash, isQueued: boolean | undefined): void {
    this.#isQueued.delete(turn);
    if (isQueued === undefined) return;
    this.#isQueued.set(turn, isQueued);
    if (this.#isQueued.size > KEPT_TURNS) {
      this.#isQueued.delete(this.#isQueued.keys().next().value!);
    }
    for (const [end, awaited] of this.#waits) if (awaited === turn) end();
  }

  /** Runs the body once that batch is queued, with nothing between the check and the call. */
  async after<T>(turn: Hash | undefined, body: () => Promise<T>): Promise<T> {
    if (turn === undefined) return await body();
    if (!this.#isQueued.has(turn)) await this.#wait(turn);
    if (this.#isQueued.get(turn)) return await body();
    throw new Refusal("unavailable", "it does not hold the batch before this one");
  }

  close(): void {
    for (const end of this.#waits.keys()) end();
  }

  #wait(turn: Hash): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#waits.delete(end);
        resolve();
      };
      const timer = setTimeout(end, WAIT_MS);
      this.#waits.set(end, turn);
    });
  }
}
