import type { LogEntry } from "../../../actors/api.ts";
import type { RunningValidator } from "../../../actors/start.ts";
import type { BlockHeader } from "../../../protocol/log/block.ts";
import {
  entrylessBodyOf,
  hasEntrylessBody,
  isBatchBlock,
} from "../../../protocol/log/entryless.ts";
import { isOfBatch, verifyTime } from "../../../protocol/log/time_proof.ts";
import type { World } from "../world.ts";
import type { Succession } from "./succession.ts";

const PROOFS = 12;

/** What is promised of entries' times, and of the blocks that hold them. */
export class Times {
  /** Each position's, as first seen in an honest log. */
  readonly byPosition: (number | undefined)[] = [];
  #checkedBlocks = 0;

  constructor(
    readonly world: World,
    readonly succession: Succession,
    readonly fail: (message: string) => void,
  ) {}

  forgetAbove(length: number): void {
    this.byPosition.splice(length);
    this.#checkedBlocks = 0;
  }

  checkEntry({ position, timeMs }: LogEntry): void {
    const { byPosition, world } = this;
    if (position in byPosition) {
      if (byPosition[position] !== timeMs) this.fail(`the times differ at position ${position}`);
      return;
    }
    byPosition[position] = timeMs;
    if ((timeMs ?? -1) < (byPosition[position - 1] ?? -1)) {
      this.fail(`time goes back at position ${position}`);
    }
    if (timeMs !== undefined && world.honest.every((it) => it.latestReadingMs < timeMs)) {
      this.fail(`the time at position ${position} is ahead of every honest clock`);
    }
  }

  /** The blocks that no log has shown before. Call it after their entries are checked. */
  checkBlocks({ state: { log, reader } }: RunningValidator): void {
    // Below its cut, a log may have taken blocks from a peer that no honest burst has shown.
    this.#checkedBlocks = Math.max(this.#checkedBlocks, log.firstHeight);
    for (; this.#checkedBlocks < log.blocks; this.#checkedBlocks++) {
      const height = this.#checkedBlocks;
      const before = height > 0 ? log.index.row(height - 1) : undefined;
      const block = before && isBatchBlock(before.header) && height > log.firstHeight &&
        reader.block(before);
      const body = block ? entrylessBodyOf(block) : undefined;
      const isNoteless = body?.type === "batch" && body.notes.length === 0;
      const fault = this.#faultOf(log.index.row(height).header, before?.header, isNoteless);
      if (fault) this.fail(`block ${height} ${fault}`);
    }
  }

  /** Some positions' proofs, spread over all that it can prove. */
  checkProofs(validator: RunningValidator): void {
    const { certified, first } = validator;
    for (let position = first; position < certified; position += Math.ceil(certified / PROOFS)) {
      const { header, anchor } = validator.proof(position);
      const timeMs = verifyTime(validator.committee, header, anchor, validator.timeProof(position));
      if (timeMs !== this.byPosition[position]) {
        this.fail(`position ${position} proves another time`);
      }
    }
  }

  #faultOf(
    header: BlockHeader,
    before: BlockHeader | undefined,
    isNoteless: boolean,
  ): string | undefined {
    const { epoch, start, count } = header;
    if (this.succession.protocolOf(epoch) === 1) {
      if (hasEntrylessBody(header)) return "is of protocol 2, in an epoch of protocol 1";
      return count > 0 && this.byPosition[start] !== undefined
        ? "has a time under protocol 1"
        : undefined;
    }
    const continues = count > 0 && !!before && isOfBatch(before, header);
    if (count > 0 && !continues) return "has entries, and its batch has no block of its own";
    if (count === 0 && !hasEntrylessBody(header)) return "does not say what kind it is";
    // Closing by agreement cuts an epoch off wherever the longest log ends.
    return isNoteless && !continues && !this.succession.wasFrozen(epoch)
      ? "follows the block of a batch that adds nothing"
      : undefined;
  }
}
