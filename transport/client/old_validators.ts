import { Fault } from "./fault.ts";

/** The validators of the first release, which refuse the requests that came later. */
export class OldValidators {
  readonly #known = new Set<number>();

  has(validator: number): boolean {
    return this.#known.has(validator);
  }

  add(validator: number): void {
    this.#known.add(validator);
  }

  /** It may have been upgraded. If not, the next request shows that. */
  forget(validator: number): void {
    this.#known.delete(validator);
  }

  clear(): void {
    this.#known.clear();
  }

  /** Takes the failure of a later query. It throws that again, unless it shows an old validator. */
  learn(validator: number, error: unknown): void {
    if (!(error instanceof Fault && error.kind === "bad-request")) throw error;
    this.#known.add(validator);
  }
}
