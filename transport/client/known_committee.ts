import { followHandovers } from "../../protocol/change/handover.ts";
import { type Committee, type Handover, rankOf } from "../../protocol/committee.ts";

/** The newest committee that a client knows of. Only handovers move it. */
export class KnownCommittee {
  #current: Committee;
  readonly #watchers = new Set<() => void>();

  constructor(committee: Committee) {
    this.#current = committee;
  }

  get current(): Committee {
    return this.#current;
  }

  has(validator: number): boolean {
    return rankOf(this.#current, validator) >= 0;
  }

  /** Takes a stranger's handovers. It throws, and takes none, if one is false or out of order. */
  follow(handovers: readonly Handover[]): void {
    this.trust(followHandovers(this.#current, handovers));
  }

  /** Takes a committee of this network that has been verified. */
  trust(committee: Committee): void {
    if (committee.ordinal <= this.#current.ordinal) return;
    this.#current = committee;
    for (const watcher of [...this.#watchers]) if (this.#watchers.has(watcher)) watcher();
  }

  /** Calls back after each move. Gives the way to stop that. */
  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }
}
