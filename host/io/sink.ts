// Lines for people, written in the background. A full disk, a closed terminal or a pipe that nobody
// reads must neither end nor hold up the process, so what cannot be written is dropped and counted.
import { concat, MiB, utf8 } from "../../protocol/bytes.ts";
import { pause } from "../../transport/timing/pause.ts";

export const MAX_UNWRITTEN_BYTES: number = MiB;
const FLUSH_MS = 1000;
/** How long to wait before writing again to a pipe that would block. */
export const BUSY_MS = 10;
const NEWLINE = 10;

export interface ByteWriter {
  write(bytes: Uint8Array): Promise<number>;
}

/** Another program may have made a shared pipe or terminal refuse, where it would have waited. */
export function wouldBlock(error: unknown): boolean {
  return error instanceof Deno.errors.WouldBlock || Object(error).code === "EAGAIN";
}

/** Writes at least one of the bytes, and gives how many. */
export async function writeSome(writer: ByteWriter, bytes: Uint8Array): Promise<number> {
  for (;; await pause(BUSY_MS)) {
    try {
      return await writer.write(bytes);
    } catch (error) {
      if (!wouldBlock(error)) throw error;
    }
  }
}

export class Sink {
  /** Lines, since the process started. */
  dropped = 0;
  /** Words a line that tells of a gap. It is written once there is room again. */
  gapLine: (count: number) => string = (count) => `(${count} lines could not be written)`;
  #told = 0;
  #queue: Uint8Array[] = [];
  #unwrittenBytes = 0;
  #draining: Promise<void> | undefined;
  #isMidLine = false;

  constructor(readonly writer: ByteWriter) {}

  readonly write = (line: string): void => {
    const bytes = utf8(`${line}\n`);
    if (this.#unwrittenBytes + bytes.length > MAX_UNWRITTEN_BYTES) return void this.dropped++;
    this.#unwrittenBytes += bytes.length;
    this.#queue.push(bytes);
    this.#draining ??= this.#drain();
  };

  /** Waits until all is written, but for a second at most. */
  async flush(): Promise<void> {
    const drained = new AbortController();
    Promise.resolve(this.#draining).then(() => drained.abort());
    await pause(FLUSH_MS, drained.signal);
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const bytes = concat(this.#queue.splice(0));
      const rest = await this.#put(bytes);
      this.#unwrittenBytes -= bytes.length;
      this.dropped += rest.filter((byte) => byte === NEWLINE).length;
      const gap = this.dropped - this.#told;
      if (rest.length > 0 || gap === 0) continue;
      if ((await this.#put(utf8(`${this.gapLine(gap)}\n`))).length === 0) this.#told += gap;
    }
    this.#draining = undefined;
  }

  /** Gives what it could not write. */
  async #put(bytes: Uint8Array): Promise<Uint8Array> {
    let done = 0;
    try {
      if (this.#isMidLine) await writeSome(this.writer, Uint8Array.of(NEWLINE));
      this.#isMidLine = false;
      while (done < bytes.length) done += await writeSome(this.writer, bytes.subarray(done));
    } catch {
      this.#isMidLine ||= done > 0 && bytes[done - 1] !== NEWLINE;
    }
    return bytes.subarray(done);
  }
}

// The library is loaded in Node too, so `Deno` is not touched before the first write.
export const errorSink: Sink = new Sink({ write: (bytes) => Deno.stderr.write(bytes) });
export const outputSink: Sink = new Sink({ write: (bytes) => Deno.stdout.write(bytes) });
