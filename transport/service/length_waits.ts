import { type LogHolder, Refusal } from "../../actors/api.ts";

export const MAX_WAITS = 4096;

interface Wait {
  readonly length: number;
  end(): void;
}

/** Requests that wait for the certified log to grow. They cost nothing while it does not. */
export class LengthWaits {
  readonly #waits = new Set<Wait>();
  readonly #unwatch: () => void;
  #certified = 0;
  #closed = false;

  /** By default a length counts entries. */
  constructor(holder: LogHolder, readonly measure: () => number = () => holder.certified) {
    this.#unwatch = holder.watch(() => {
      if (this.#certified === measure()) return;
      this.#certified = measure();
      for (const wait of this.#waits) if (wait.length <= this.#certified) wait.end();
    });
  }

  /** Resolves once `length` is certified, or the time is up. */
  until(length: number, waitMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#closed || length <= this.measure()) return resolve();
      if (this.#waits.size >= MAX_WAITS) {
        throw new Refusal("rate-limited", `${MAX_WAITS} requests are waiting already`);
      }
      const end = (): void => {
        clearTimeout(timer);
        this.#waits.delete(wait);
        resolve();
      };
      const wait = { length, end };
      const timer = setTimeout(end, waitMs);
      this.#waits.add(wait);
    });
  }

  /** Ends the waits that are open now. */
  release(): void {
    for (const wait of this.#waits) wait.end();
  }

  close(): void {
    this.#closed = true;
    this.#unwatch();
    this.release();
  }
}
