const MAX_RANGES = 64;

/** The heights that one peer has been sent. It may count more than those, but never fewer. */
export class ServedHeights {
  /** Ascending, and none touches another. */
  #ranges: { height: number; end: number }[] = [];

  constructor(readonly sinceMs: number) {}

  hasAny(height: number, end: number): boolean {
    return this.#ranges.some((range) => range.height < end && height < range.end);
  }

  add(height: number, end: number): void {
    const ranges = this.#ranges;
    const below = ranges.filter((range) => range.end < height);
    const above = ranges.filter((range) => range.height > end);
    for (const range of ranges.slice(below.length, ranges.length - above.length)) {
      [height, end] = [Math.min(height, range.height), Math.max(end, range.end)];
    }
    this.#ranges = [...below, { height, end }, ...above];
    // A peer that catches up works upwards, and has no more use for the lowest gap.
    const [lowest, next] = this.#ranges;
    if (this.#ranges.length > MAX_RANGES && lowest && next) {
      this.#ranges.splice(0, 2, { height: lowest.height, end: next.end });
    }
  }
}
