// Looks for ids in the part of the index that the duplicate window no longer covers.
import { DuplicateWindow } from "../../protocol/log/duplicate_window.ts";
import { wordsOf } from "../../protocol/log/id_words.ts";
import type { LogIndex } from "./log_index.ts";

/** Reading a block's ids costs about as much as comparing this many. */
const ROW_COST_IDS = 64;

interface Span {
  readonly since: number;
  readonly until: number;
  /** The search may stop once it is past this position and has compared `effort` more ids. */
  readonly atLeastTo: number;
  readonly effort: number;
}

/** Fills in those `positions` that are -1 and lie in the span. Gives how far it came. */
export function searchIds(
  index: LogIndex,
  ids: Uint8Array,
  positions: number[],
  { since, until, atLeastTo, effort }: Span,
  seed: number,
): number {
  const words = wordsOf(ids);
  const wanted = new DuplicateWindow(positions.length, seed, 0);
  for (let i = 0; i < positions.length; i++) wanted.push(words, i);
  const found = new Map<number, number>();
  for (const row of index.rowsFrom(index.heightOf(since))) {
    const { start, count } = row.header;
    if (start >= until) break;
    const old = wordsOf(index.ids(row));
    for (let i = 0; i < count; i++) {
      const match = wanted.find(old, i);
      if (match >= 0) found.set(match, start + i);
    }
    since = start + count;
    if (since > atLeastTo && (effort -= ROW_COST_IDS + count) <= 0) break;
  }
  positions.forEach((known, i) => {
    if (known < 0) positions[i] = found.get(wanted.find(words, i)) ?? -1;
  });
  return since;
}
