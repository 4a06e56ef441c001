// Skipping ahead: the rows that take an index from its end to a start.
import type { Hash } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import { type Block, blockHash, type BlockHeader } from "../../protocol/log/block.ts";
import { pathRows } from "../../protocol/log/mountains.ts";
import { type Start, windowStartAt } from "../../protocol/log/start.ts";
import type { LogIndex } from "./log_index.ts";

/** All that a log needs to go on from a start, verified. */
export interface Leap {
  readonly start: Start;
  readonly firstBlock: Block;
  /** The first of `blocks`, and the peaks before it. It joins the log, or begins the start's window. */
  readonly first: BlockHeader;
  readonly peaks: readonly Hash[];
  /** Consecutive, up to the start's closing block at least. */
  readonly blocks: Iterable<{ readonly header: BlockHeader; readonly ids: Uint8Array }>;
}

/** The blocks that a leap shows are not those of the log. */
export class DivergenceError extends Error {
  override name = "DivergenceError";
}

/** Appends and flushes the rows up to the start's closing block, and leaves the mark as it is. */
export function indexLeap(
  committee: Committee,
  index: LogIndex,
  lastHash: Hash,
  { start: { closing, firstPath: wholePath }, first, peaks, blocks }: Leap,
): void {
  safetyInvariant(closing.header.height >= index.blocks, "a log skips only ahead");
  if (first.height > index.blocks) {
    const firstPath = wholePath.slice(0, pathRows(0, first.height).length);
    index.leap({ height: first.height, position: first.start, peaks, firstPath });
    lastHash = first.previous;
  }
  for (const { header, ids } of blocks) {
    if (header.height < index.blocks) continue;
    if (header.previous !== lastHash) throw new DivergenceError();
    lastHash = blockHash(committee, header);
    index.append({ header, offset: 0, size: 0 }, lastHash, ids);
    if (header.height === closing.header.height) break;
  }
  safetyInvariant(
    lastHash === blockHash(committee, closing.header) &&
      index.base.position <= windowStartAt(committee, closing.header),
    "a log goes on only with its whole duplicate window",
  );
  index.flush();
}
