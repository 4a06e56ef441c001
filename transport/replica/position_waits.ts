interface Wait {
  readonly position: number;
  end(): void;
}

/** Calls that wait for a replica to come to a position. They cost nothing until the first is due. */
export class PositionWaits {
  readonly #waits = new Set<Wait>();
  #lowest = Infinity;

  constructor(public position: number) {}

  reach(position: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (position <= this.position) return resolve();
      const abort = (): void => {
        this.#waits.delete(wait);
        reject(signal.reason);
      };
      const wait = {
        position,
        end(): void {
          signal.removeEventListener("abort", abort);
          resolve();
        },
      };
      signal.addEventListener("abort", abort);
      this.#waits.add(wait);
      this.#lowest = Math.min(this.#lowest, position);
    });
  }

  advance(position: number): void {
    this.position = position;
    if (position < this.#lowest) return;
    this.#lowest = Infinity;
    for (const wait of this.#waits) {
      if (wait.position > position) this.#lowest = Math.min(this.#lowest, wait.position);
      else if (this.#waits.delete(wait)) wait.end();
    }
  }
}
