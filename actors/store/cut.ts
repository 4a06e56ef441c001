// Pruning a log: the base that a cut gives it, and the deletion of what lies below.
import { type Standing, standingHash } from "../../protocol/change/standing.ts";
import type { Committee } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import type { Block } from "../../protocol/log/block.ts";
import { entrylessBodyOf, isClosingBlock } from "../../protocol/log/entryless.ts";
import { windowStartAt } from "../../protocol/log/start.ts";
import type { Base } from "./base.ts";
import { BLOCKS_FILE } from "./blocks_file.ts";
import type { LogIndex, Prefix } from "./log_index.ts";
import { MAX_PIECE_BYTES, type PiecedDisk } from "./pieces.ts";

/** One sweep deletes no more pieces than this, so that it holds nothing up. */
const SWEPT_PIECES = 16;

/** The log up to a base. */
export function prefixOf({ closing, standing }: Base): Prefix {
  return { blocks: closing.header.height + 1, timeMs: entrylessBodyOf(closing)?.timeMs, standing };
}

/** The base of a log that is cut after a closing block, which must be marked. */
export function baseAfter(
  log: {
    readonly committee: Committee;
    readonly index: LogIndex;
    standingBefore(epoch: number): Standing;
  },
  closing: Block,
  firstBlock: Block,
): Base {
  const { committee, index } = log;
  const { header, offset, size } = index.row(closing.header.height);
  safetyInvariant(isClosingBlock(header), "whole epochs are pruned");
  safetyInvariant(header.height < index.marked.blocks, "a base names only what is flushed");
  const standing = log.standingBefore(header.epoch + 1);
  const body = entrylessBodyOf(closing);
  safetyInvariant(
    body?.type !== "closing" || body.standing === standingHash(committee, standing),
    "a base has the standing state as of its cut",
  );
  const height = Math.min(header.height, index.heightOf(windowStartAt(committee, header)));
  return { closing, standing, offset: offset + size, index: index.baseAt(height), firstBlock };
}

/** Deletes a few of the pieces that lie below a base. Gives whether none is left. */
export function sweepBelow(base: Base, disk: PiecedDisk, index: LogIndex): boolean {
  let [pieces, bytes] = [0, 0];
  const ends = [[BLOCKS_FILE, base.offset] as const, ...index.offsetsAt(base.index)];
  for (const [name, offset] of ends) {
    for (let size; (size = disk.dropOldestBelow(name, offset)) > 0;) {
      if (++pieces === SWEPT_PIECES || (bytes += size) >= MAX_PIECE_BYTES) return false;
    }
  }
  return true;
}
