// Checks a history of one register by what its callers saw, and knows nothing of the log.
//
// It goes through the calls' starts and ends in time, and keeps every way in which the history so far
// can have happened: the register's value, and which open calls have taken effect. When a call ends,
// only the ways in which it has taken effect stay.

export interface Call {
  /** A value that no other call writes. A read has none. */
  readonly written?: string | undefined;
  /** The value that it found, and replaced if it wrote. */
  readonly found: string | null;
  readonly start: number;
  /** `Infinity` for a write that got no answer. It may take effect at any later time, or never. */
  readonly end: number;
}

interface Way {
  readonly value: string | null;
  /** The open calls that have taken effect, by ascending index. */
  readonly done: readonly number[];
}

function nameOf({ value, done }: Way): string {
  return JSON.stringify([value, done]);
}

/** Throws unless each call can have taken effect at one moment between its start and its end. */
export function checkLinearizable(history: readonly Call[]): void {
  // Every call that is answered shows a value. So an unanswered write that none shows explains nothing.
  const shown = new Set(history.flatMap(({ end, found }) => end < Infinity ? [found] : []));
  const calls = history.filter(({ end, written }) => end < Infinity || shown.has(written!));
  const events = calls.flatMap(({ start, end }, index) => [
    { index, time: start, isEnd: false },
    ...end < Infinity ? [{ index, time: end, isEnd: true }] : [],
  ]).sort((a, b) => a.time - b.time || Number(a.isEnd) - Number(b.isEnd));
  const open = new Set<number>();
  let ways: Way[] = [{ value: null, done: [] }];
  for (const { index, isEnd } of events) {
    open.add(index);
    if (!isEnd) continue;
    const reached = new Map(ways.map((way) => [nameOf(way), way]));
    for (const { value, done } of reached.values()) {
      for (const next of done.includes(index) ? [] : open) {
        const { found, written, end } = calls[next]!;
        if (done.includes(next) || (end < Infinity && found !== value)) continue;
        const way = { value: written ?? value, done: [...done, next].sort((a, b) => a - b) };
        if (!reached.has(nameOf(way))) reached.set(nameOf(way), way);
      }
    }
    open.delete(index);
    ways = [...reached.values()].filter(({ done }) => done.includes(index))
      .map(({ value, done }) => ({ value, done: done.filter((it) => it !== index) }));
    if (ways.length > 0) continue;
    throw new Error(`the history is not linearizable at ${JSON.stringify(calls[index])}`);
  }
}
