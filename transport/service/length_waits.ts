import { Refusal, type Validator } from "../../actors/api.ts";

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

  constructor(readonly validator: Validator) {
    this.#unwatch = validator.watch(() => {
      if (this.#certified === validator.certified) return;
      this.#certified = validator.certified;
      for (const wait of this.#waits) if (wait.length <= this.#certified) wait.end();
    });
  }

  /** Resolves once `length` entries are certified, or the time is up. */
  until(length: number, waitMs: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#closed || length <= this.validator.certified) return resolve();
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

  close(): void {
    this.#closed = true;
    this.#unwatch();
    for (const wait of this.#waits) wait.end();
  }
}
