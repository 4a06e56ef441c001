// When a validator or a follower gives up on blocks that others have pruned.
import type { Committee } from "../../protocol/committee.ts";
import type { Uses } from "../shared.ts";

/** How long the others have to deliver. */
const WAIT_MS = 5000;
/** Less than this is not delivering, or a liar could hold a log back with a block now and then. */
const LEAST_BYTES_PER_MS = 16;

export interface Witnesses<T> {
  /** The validators that say `pruned`. */
  readonly pruners: readonly T[];
  /** Those that are no further than this log. A validator is one of them itself. */
  readonly behind: readonly T[];
  /** All that might deliver. */
  readonly expected: readonly T[];
}

/**
 * q validators cannot deliver. Those that are behind count too: only f+1 honest ones are sure to have
 * had a sealed block, and the other f would wait for each other for good. f+1 must say `pruned`, so
 * that one is honest, unless nobody is left who could deliver.
 */
export function isPrunedByEnough<T>(
  { f, quorum }: Committee,
  { pruners, behind, expected }: Witnesses<T>,
): boolean {
  const lacking = new Set([...pruners, ...behind]);
  if (pruners.length > f && lacking.size >= quorum) return true;
  return pruners.length > 0 && expected.every((it) => lacking.has(it));
}

/** The wait for someone who still has the blocks. */
export class Wait {
  #began = { atMs: 0, bytes: 0, lacking: 0 };

  constructor(readonly shared: Uses<"log" | "finality" | "nowMs">) {}

  /** Whether the log has grown during the wait, and faster than the others'. */
  get isDelivered(): boolean {
    const { atMs, bytes, lacking } = this.#began;
    const { log, nowMs } = this.shared;
    return this.#lacking < lacking && log.endOffset - bytes >= LEAST_BYTES_PER_MS * (nowMs - atMs);
  }

  isOver(extraMs: number): boolean {
    return this.shared.nowMs - this.#began.atMs >= WAIT_MS + extraMs;
  }

  begin(): void {
    const { log, nowMs } = this.shared;
    this.#began = { atMs: nowMs, bytes: log.endOffset, lacking: this.#lacking };
  }

  get #lacking(): number {
    const { finality, log } = this.shared;
    return (finality.highest?.checkpoint.blocks ?? 0) - log.blocks;
  }
}
