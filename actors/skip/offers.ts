import type { Committee } from "../../protocol/committee.ts";
import type { Start } from "../../protocol/log/start.ts";

/** A source's first turn. */
export const TURN_MS = 10_000;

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
  /** It doubles after a lap in which a turn ran out, so that on any link one is long enough. */
  turnMs = TURN_MS;
  #hasRunOut = false;
  /** How long each source has been waited for in its present turn. */
  readonly #waitedMs = new Map<number, number>();
  /** Each with the number of handovers that were known when it was verified. */
  readonly #offers = new Map<number, Offer & { readonly ordinal: number }>();
  readonly #spent = new Set<number>();

  constructor(
    readonly log: { readonly blocks: number },
    readonly known: { readonly committee: Pick<Committee, "ordinal"> },
  ) {}

  /** Those that lack the log's next block. */
  get sources(): number[] {
    return [...this.#offers].filter(([, { height }]) => height > this.log.blocks).map(([it]) => it);
  }

  note(source: number, offer: Offer): void {
    this.#offers.set(source, { ...offer, ordinal: this.known.committee.ordinal });
  }

  /** None from before a handover, as retired keys may have signed it. */
  startOf(source: number): Start | undefined {
    const { height = 0, start, ordinal } = this.#offers.get(source) ?? {};
    return height > this.log.blocks && ordinal === this.known.committee.ordinal ? start : undefined;
  }

  earliest(): number | undefined {
    const offering = this.sources.filter((source) => this.startOf(source))
      .sort((a, b) => this.#offers.get(a)!.height - this.#offers.get(b)!.height);
    if (offering.length > 0 && offering.every((source) => this.#spent.has(source))) {
      this.#spent.clear();
      if (this.#hasRunOut) this.turnMs *= 2;
      this.#hasRunOut = false;
    }
    return offering.find((source) => !this.#spent.has(source));
  }

  /** Counts a wait against a source's turn. Gives whether that has run out. */
  charge(source: number, ms: number): boolean {
    const waitedMs = (this.#waitedMs.get(source) ?? 0) + ms;
    this.#waitedMs.set(source, waitedMs);
    if (waitedMs < this.turnMs) return false;
    this.#hasRunOut = true;
    this.endTurn(source);
    return true;
  }

  endTurn(source: number): void {
    this.#spent.add(source);
    this.#waitedMs.delete(source);
  }

  /** No source is being waited for any more. */
  rest(): void {
    this.#waitedMs.clear();
  }

  /** The log has caught up. */
  clear(): void {
    this.#offers.clear();
    this.#spent.clear();
    [this.turnMs, this.#hasRunOut] = [TURN_MS, false];
  }
}
