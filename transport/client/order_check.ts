import { AlephError } from "./errors.ts";

function holds(ascending: readonly number[], value: number): boolean {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ascending[middle]! < value) low = middle + 1;
    else high = middle;
  }
  return ascending[low] === value;
}

/** Checks that one client's positions ascend, except where a key was used before. */
export class OrderCheck {
  /** The new positions of the payloads that may have been open together. */
  readonly #recent: number[][] = [];
  #last = -1;

  constructor(readonly openBatches: number) {}

  /**
   * Takes the next payload's positions, and gives each to `accept`, up to the first that is out of
   * order. There it throws. The log had `floor` entries before the payload was first sent.
   * A position of -1 is not known, and is passed over.
   */
  pass(positions: readonly number[], floor: number, accept: (index: number) => void): void {
    const fresh: number[] = [];
    if (this.#recent.push(fresh) > this.openBatches) this.#recent.shift();
    positions.forEach((position, index) => {
      if (position < 0) return;
      if (position > this.#last) fresh.push(this.#last = position);
      else if (position >= floor && !this.#recent.some((it) => holds(it, position))) {
        throw new AlephError(
          "out-of-order",
          `a transaction is at position ${position}, before one that was submitted earlier and is ` +
            `at ${this.#last}; another client has just used its key, or a validator lied, or is of ` +
            "release 0.1 and passed them on",
        );
      }
      accept(index);
    });
  }
}
