// The commands' input and output. A reader that goes away, such as `head`, is no failure, and must
// not cut short work whose outcome the exit status tells.
import { claimStandardInput, nameOf, unreadable } from "../../host/io/input.ts";
import { BUSY_MS, wouldBlock, writeSome } from "../../host/io/sink.ts";
import { printable } from "../../host/io/text.ts";
import { KiB, utf8 } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";

const MAX_UNWRITTEN_LENGTH = 256 * KiB;

function unwritable(error: unknown): Error | undefined {
  if (error instanceof Deno.errors.BrokenPipe) return undefined;
  return new Error(`cannot write to standard output: ${messageOf(error)}`);
}

/** Gives false if nobody reads any more. */
export function tryWrite(bytes: Uint8Array): boolean {
  for (let done = 0; done < bytes.length;) {
    try {
      done += Deno.stdout.writeSync(bytes.subarray(done));
    } catch (error) {
      if (!wouldBlock(error)) {
        const failure = unwritable(error);
        if (failure) throw failure;
        return false;
      }
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY_MS);
    }
  }
  return true;
}

export function tryPrint(...lines: string[]): boolean {
  return tryWrite(utf8(lines.map((line) => `${line}\n`).join("")));
}

export function print(...lines: string[]): void {
  tryPrint(...lines);
}

/** Byte for byte, except to a terminal: anyone may have written it, and a terminal obeys escapes. */
export function printData(data: Uint8Array): void {
  if (Deno.stdout.isTerminal()) print(printable(new TextDecoder().decode(data)));
  else tryWrite(data);
}

/** Asks on standard error, and reads a line of standard input. Anything but a yes is a no. */
export function askYes(question: string): boolean {
  claimStandardInput();
  Deno.stderr.writeSync(utf8(question));
  const [byte, line] = [new Uint8Array(1), [] as number[]];
  while (line.length < KiB && Deno.stdin.readSync(byte) && byte[0] !== 10) line.push(byte[0]!);
  if (!Deno.stdin.isTerminal()) Deno.stderr.writeSync(utf8("\n"));
  return /^y(es)?$/i.test(new TextDecoder().decode(Uint8Array.from(line)).trim());
}

/** Prints in the background, so that a slow reader holds up neither timers nor signals. */
export class Output {
  /** Why it has ended, unless that is because nobody reads any more. */
  failure: Error | undefined;
  readonly #ending = new AbortController();
  /** Aborts once nothing more can be written. */
  readonly ended: AbortSignal = this.#ending.signal;
  #unwritten = "";
  #draining: Promise<void> | undefined;

  /** Gives something to wait for while much is unwritten. */
  print(line: string): Promise<void> | undefined {
    if (this.ended.aborted) return;
    this.#unwritten += `${line}\n`;
    this.#draining ??= this.#drain();
    return this.#unwritten.length > MAX_UNWRITTEN_LENGTH ? this.#draining : undefined;
  }

  async flush(): Promise<void> {
    await this.#draining;
  }

  async #drain(): Promise<void> {
    try {
      while (this.#unwritten !== "") {
        let bytes = utf8(this.#unwritten);
        this.#unwritten = "";
        while (bytes.length > 0) bytes = bytes.subarray(await writeSome(Deno.stdout, bytes));
      }
    } catch (error) {
      this.failure = unwritable(error);
      this.#ending.abort();
    }
    this.#draining = undefined;
  }
}

/** A file's bytes, or for `-` standard input's. */
export async function* chunksOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    if (path === "-") claimStandardInput();
    yield* (path === "-" ? Deno.stdin : await Deno.open(path)).readable;
  } catch (error) {
    throw unreadable(nameOf(path), error);
  }
}
