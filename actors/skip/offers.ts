import type { Start } from "../../protocol/log/start.ts";

interface Offer {
  /** The first block that the source keeps, by its word. */
  readonly height: number;
  /** Verified. A source that is behind has no seal to prove one with. */
  readonly start: Start | undefined;
}

/**
 * Who has said `pruned`, and whose start to go for: the earliest. But a liar can offer an early start
 * and then stall, or keep back the blocks after it. So each source has one turn before any has another.
 */
export class Offers {
  /** How often every source has had its turn. */
  laps = 0;
  readonly #offers = new Map<number, Offer>();
  readonly #spent = new Set<number>();

  constructor(readonly log: { readonly blocks: number }) {}

  /** Those that lack the log's next block. */
  get sources(): number[] {
    return [...this.#offers].filter(([, { height }]) => height > this.log.blocks).map(([it]) => it);
  }

  note(source: number, offer: Offer): void {
    this.#offers.set(source, offer);
  }

  startOf(source: number): Start | undefined {
    const { height = 0, start } = this.#offers.get(source) ?? {};
    return height > this.log.blocks ? start : undefined;
  }

  earliest(): number | undefined {
    const offering = this.sources.filter((source) => this.startOf(source))
      .sort((a, b) => this.#offers.get(a)!.height - this.#offers.get(b)!.height);
    if (offering.length > 0 && offering.every((source) => this.#spent.has(source))) {
      this.#spent.clear();
      this.laps++;
    }
    return offering.find((source) => !this.#spent.has(source));
  }

  endTurn(source: number): void {
    this.#spent.add(source);
  }

  /** The log has caught up. */
  clear(): void {
    this.#offers.clear();
    this.#spent.clear();
    this.laps = 0;
  }
}
