import { MiB } from "../../protocol/bytes.ts";
import { entrylessBodyOf, isBatchBlock } from "../../protocol/log/entryless.ts";
import type { Clock } from "../ports.ts";
import type { Log } from "./log.ts";
import type { Row } from "./log_index.ts";
import type { LogReader } from "./log_reader.ts";
import type { Retention } from "./retention.ts";

const AGE_CHECK_MS = 1000;
const HOLD_MS = 10_000;
const HOLD_BYTES = 64 * MiB;

/** The least of `low` to `high` that passes a test which all later ones pass, or else `high`. */
function least(low: number, high: number, passes: (at: number) => boolean): number {
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Decides where the log is cut. Whole sealed epochs go, oldest first, and never the newest. */
export class Pruner {
  #agedMs = -Infinity;
  #firstTimeMs: number | undefined;
  #asked = { requests: 0, atMs: -Infinity };
  #lastCut = { endOffset: 0, atMs: -Infinity };

  constructor(
    readonly log: Log,
    readonly reader: LogReader,
    readonly retention: Retention,
    readonly clock: Pick<Clock, "nowMs" | "elapsedMs">,
  ) {}

  /** Call it after each flush, with the newest epoch known to be sealed. It does little at a time. */
  step(sealedEpoch: number): void {
    if (!this.#isHeld()) this.reader.attempt(() => this.#cut(sealedEpoch));
    this.log.sweep();
  }

  /**
   * Whoever skips to this log's start needs the next blocks a moment later, and those are the next to
   * go. So meanwhile the cut moves in strides. No request can lengthen one, or a liar would fill the disk.
   */
  #isHeld(): boolean {
    const { log, reader: { windowRequests: requests } } = this;
    const nowMs = this.clock.elapsedMs();
    if (requests !== this.#asked.requests) this.#asked = { requests, atMs: nowMs };
    return nowMs - Math.min(this.#asked.atMs, this.#lastCut.atMs) < HOLD_MS &&
      log.endOffset - this.#lastCut.endOffset < HOLD_BYTES;
  }

  #cut(sealedEpoch: number): void {
    const { log, reader } = this;
    const { base, committee, index, last } = log;
    const oldest = base ? base.closing.header.epoch + 1 : committee.firstEpoch;
    // While it catches up, the newest sealed epoch that it holds.
    const newest = Math.min(sealedEpoch, (last?.epoch ?? 0) - (log.isClosed ? 0 : 1));
    if (newest <= oldest) return;
    const isKept = this.#keeping();
    if (!isKept || isKept(oldest)) return;
    // A cut needs its closing block whole.
    for (let epoch = least(oldest + 1, newest, isKept) - 1; epoch >= oldest; epoch--) {
      const row = this.#closingOf(epoch);
      if (row.header.height === 0 || row.header.height >= index.marked.blocks) return;
      const [closing, firstBlock] = [reader.block(row), reader.firstBlock()];
      if (!firstBlock) return;
      if (!closing) continue;
      log.prune(closing, firstBlock);
      reader.forgetPruned();
      this.#lastCut = { endOffset: log.endOffset, atMs: this.clock.elapsedMs() };
      return;
    }
  }

  /** The test for an epoch's being within the retention; `undefined` if there is no need to look. */
  #keeping(): ((epoch: number) => boolean) | undefined {
    const { log, clock, retention: { bytes, ageMs } } = this;
    if (bytes !== undefined) {
      if (log.bytesFrom() <= bytes) return undefined;
      return (epoch) => log.bytesFrom(log.index.row(this.#startOf(epoch))) <= bytes;
    }
    if (ageMs === undefined || log.timeMs === undefined) return undefined;
    if (clock.elapsedMs() - this.#agedMs < AGE_CHECK_MS) return undefined;
    this.#agedMs = clock.elapsedMs();
    return (epoch) => (this.#endOf(epoch) ?? this.#firstTime()) > clock.nowMs() - ageMs;
  }

  #startOf(epoch: number): number {
    const { index, firstHeight, blocks } = this.log;
    return least(firstHeight, blocks, (height) => index.row(height).header.epoch >= epoch);
  }

  #closingOf(epoch: number): Row {
    return this.log.index.row(this.#startOf(epoch + 1) - 1);
  }

  /** An epoch's last time. A later one stands in where that is damaged: no peer may have it any more. */
  #endOf(epoch: number): number | undefined {
    for (; this.log.hasClosed(epoch); epoch++) {
      const block = this.reader.block(this.#closingOf(epoch));
      if (block) return entrylessBodyOf(block)?.timeMs;
    }
    return this.log.timeMs;
  }

  /** Entries without a time are as old as the first that has one. */
  #firstTime(): number {
    if (this.#firstTimeMs !== undefined) return this.#firstTimeMs;
    const { index, firstHeight, last } = this.log;
    const hasTime = (epoch: number): boolean => this.#endOf(epoch) !== undefined;
    const epoch = least(index.row(firstHeight).header.epoch, last!.epoch, hasTime);
    for (const row of index.rowsFrom(this.#startOf(epoch))) {
      const block = isBatchBlock(row.header) && this.reader.block(row);
      if (block) this.#firstTimeMs = entrylessBodyOf(block)?.timeMs;
      if (this.#firstTimeMs !== undefined) break;
    }
    return this.#firstTimeMs ?? Infinity;
  }
}
