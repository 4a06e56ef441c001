import { Refusal } from "../api.ts";

/** For each asker. */
const MAX_WAITING = 32;

/**
 * Feeds the service lane one job of opening at a time, so a toss never waits behind more than one.
 * Askers take turns: each peer, and this validator for its users.
 */
export class OpeningLane {
  /** In the order of their turns. */
  readonly #queues = new Map<number, (() => Promise<void>)[]>();
  #isRunning = false;

  run<T>(asker: number, job: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const queue = this.#queues.get(asker) ?? [];
      if (queue.length >= MAX_WAITING) throw new Refusal("rate-limited", "too many openings wait");
      queue.push(() => job().then(resolve, reject));
      this.#queues.set(asker, queue);
      if (!this.#isRunning) this.#drain();
    });
  }

  async #drain(): Promise<void> {
    this.#isRunning = true;
    // A key that is set again comes up again, last.
    for (const [asker, queue] of this.#queues) {
      await queue.shift()!();
      this.#queues.delete(asker);
      if (queue.length > 0) this.#queues.set(asker, queue);
    }
    this.#isRunning = false;
  }
}
