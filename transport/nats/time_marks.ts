// A queue may hand over a message long after it was ordered, when its id has left the duplicate
// window. Marks tie the queue's clock to the log, and so bound how far back to look for that id.
import type { Disk } from "../../actors/ports.ts";
import * as c from "../../protocol/codec.ts";
import { HintFile } from "./hint_file.ts";

const MAX_MARKS = 64;

/** Whatever the queue stored after `storedMs` came when the log held `length` entries or more. */
interface TimeMark {
  readonly storedMs: number;
  readonly length: number;
}

const marksCodec = c.list(
  c.struct<TimeMark>({ storedMs: c.natural, length: c.natural }),
  MAX_MARKS,
);

export class TimeMarks {
  readonly #file: HintFile<readonly TimeMark[]>;
  /** Ascending in time. */
  #marks: TimeMark[];

  /** Marks are kept, and stored, about `spacing` entries of the log apart. */
  constructor(disk: Disk, name: string, readonly spacing: number) {
    this.#file = new HintFile(disk, name, marksCodec);
    this.#marks = [...this.#file.read() ?? []];
  }

  /** A log length below which a message stored at that time cannot have been ordered. */
  since(storedMs: number): number {
    return this.#marks.findLast((mark) => mark.storedMs < storedMs)?.length ?? 0;
  }

  /** Whether `add` would take a mark for this length. */
  isDue(length: number): boolean {
    return length >= (this.#marks.at(-1)?.length ?? 0) + this.spacing;
  }

  /** `length` must have been read before the queue was asked for the time of its last message. */
  add(lastStoredMs: number, length: number): void {
    const last = this.#marks.at(-1);
    if (!this.isDue(length)) return;
    const storedMs = Math.max(lastStoredMs, last?.storedMs ?? 0);
    if (storedMs === last?.storedMs) this.#marks.pop();
    if (this.#marks.length === MAX_MARKS) {
      this.#marks = this.#marks.filter((_, i) => i >= MAX_MARKS / 2 || i % 2 === 0);
    }
    this.#marks.push({ storedMs, length });
    this.#file.write(this.#marks);
  }
}
