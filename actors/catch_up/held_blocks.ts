import { MiB } from "../../protocol/bytes.ts";
import type { OpenBlock } from "../../protocol/log/block.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";

/** How far ahead of the log verified blocks may wait. */
export const HELD_BYTES: number = 24 * MiB;

export interface HeightRange {
  readonly height: number;
  readonly end: number;
}

/** The blocks of one verified segment. */
export interface Run extends HeightRange {
  readonly blocks: readonly OpenBlock[];
  readonly certificate: Certificate;
  readonly bytes: number;
}

/** Verified blocks that came before those below them. */
export class HeldBlocks {
  /** By ascending height. */
  #runs: Run[] = [];

  get ranges(): readonly HeightRange[] {
    return this.#runs;
  }

  /** Beyond the limit the highest are dropped, and are asked for again in their turn. */
  add(run: Run): void {
    const at = this.#runs.findLastIndex(({ height }) => height <= run.height) + 1;
    this.#runs.splice(at, 0, run);
    let bytes = 0;
    const over = this.#runs.findIndex((it) => (bytes += it.bytes) > HELD_BYTES);
    if (over >= 0) this.#runs.length = over;
  }

  /** The next run that a log of so many blocks has reached. It may hold nothing new. */
  take(blocks: number): Run | undefined {
    return this.#runs[0] && this.#runs[0].height <= blocks ? this.#runs.shift() : undefined;
  }

  clear(): void {
    this.#runs = [];
  }
}

/** The lowest heights from `height` on, and below `end`, that none of the ranges covers. */
export function firstGap(
  ranges: readonly HeightRange[],
  height: number,
  end: number,
): HeightRange | undefined {
  for (const range of ranges.toSorted((a, b) => a.height - b.height)) {
    if (range.height > height) {
      end = Math.min(end, range.height);
      break;
    }
    height = Math.max(height, range.end);
  }
  return height < end ? { height, end } : undefined;
}
