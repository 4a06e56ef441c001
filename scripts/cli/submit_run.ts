// One run of `submit`: sends the input, prints positions in its order, and knows how far it came.
import { warn } from "../../host/processes/program.ts";
import { utf8 } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { fitKey } from "../../protocol/log/transaction.ts";
import type { Client } from "../../transport/client/api.ts";
import { bytesOf, idOf } from "../../transport/client/content.ts";
import type { Seal } from "../../transport/client/sealing.ts";
import { pause } from "../../transport/timing/pause.ts";
import { Output } from "./streams.ts";
import type { Input } from "./submit_input.ts";

/** How far reading may run ahead of the oldest line whose position is not printed yet. */
const WINDOW_LINES = 50_000;
const GROUP_LINES = 2000;
const PROGRESS_MS = 1000;

export interface SubmitPlan {
  readonly input: Input;
  /** Line n gets the key `<key>/<n>`, so the same line of a later run is the same transaction. */
  readonly key: string;
  /** How many lines an earlier run has dealt with. */
  readonly skip: number;
  readonly seal?: Seal | undefined;
}

interface Sent {
  readonly number: number;
  readonly id: string;
  readonly key: Uint8Array;
  /** Its position, or why it has none. */
  readonly outcome: Promise<unknown>;
}

export class SubmitRun {
  readonly output: Output = new Output();
  readonly #stopping = new AbortController();
  /** Aborts with the first cause for sending no more. What was sent still gets its positions. */
  readonly stopped: AbortSignal = this.#stopping.signal;
  /** The numbers of the last line that was sent, and of the last up to which all are ordered. */
  #sentThrough: number;
  #orderedThrough: number;
  #sent = 0;
  #ordered = 0;
  /** After a line without a position, lines of output would no longer match lines of input. */
  #hasGap = false;
  /** The groups that are being reported, oldest first. Each waits for the one before. */
  readonly #reports: Promise<void>[] = [];
  #shownMs = performance.now();

  constructor(readonly client: Client, readonly committee: Committee, readonly plan: SubmitPlan) {
    this.#sentThrough = this.#orderedThrough = plan.skip;
  }

  /** The number of the line that it waits for, if any. */
  get awaited(): number | undefined {
    return this.#sentThrough > this.#orderedThrough ? this.#orderedThrough + 1 : undefined;
  }

  stop(cause: unknown): void {
    this.#stopping.abort(cause);
  }

  /** Resolves at the end of the input, or once it has noticed that it is stopped. */
  async send(): Promise<void> {
    const { input, skip, seal } = this.plan;
    // Sealing blocks the thread, so answers and signals are let in after each line.
    const groupLines = seal ? 1 : GROUP_LINES;
    let read = 0;
    for await (const lines of input.groups) {
      for (let start = 0; start < lines.length; start += groupLines) {
        while (this.#sent - this.#ordered > WINDOW_LINES && !this.stopped.aborted) {
          await this.#reports[0];
        }
        if (seal && read + start >= skip) await pause(0);
        await this.client.ready();
        // A pipe may never end, so it is not followed for a reader that has gone.
        if (this.output.failure || this.output.ended.aborted && !input.isChecked) {
          this.stop(this.output.failure ?? new Error("nobody reads the positions any more"));
        }
        if (this.stopped.aborted) return;
        this.#sendGroup(lines.slice(start, start + groupLines), read + start + 1);
      }
      read += lines.length;
    }
    if (read < skip) {
      throw new Error(`--skip is past the input, which ends at ${input.noun} ${read}`);
    }
  }

  /** Resolves once all that was sent has its outcome, and that is printed. */
  async settled(): Promise<void> {
    await this.#reports.at(-1);
    await this.output.flush();
  }

  /** How far it came, and how to go on. */
  account(): string {
    const { key, skip, seal, input: { noun } } = this.plan;
    if (this.#sent === 0) return "Nothing was sent.";
    const span = (after: number, last: number): string =>
      last === after + 1 ? `${noun} ${last}` : `${noun}s ${after + 1} to ${last}`;
    const [ordered, sent] = [this.#orderedThrough, this.#sentThrough];
    const word = /^[\w./:-]+$/.test(key) ? key : `'${key.replaceAll("'", `'\\''`)}'`;
    return [
      `Ordered: ${ordered > skip ? span(skip, ordered) : "nothing so far"}.`,
      ...sent > ordered ? [`Sent, and may yet be ordered: ${span(ordered, sent)}.`] : [],
      `Not sent: anything after ${noun} ${sent}.`,
      seal
        ? `What is sealed again is ordered again. To send the rest, use --skip ${sent}`
        : `To go on without duplicates, submit the same input with --key ${word} --skip ${ordered}`,
    ].join("\n");
  }

  #sendGroup(texts: readonly (string | Uint8Array)[], first: number): void {
    const { client, committee: { crypto }, plan } = this;
    const group: Sent[] = [];
    for (const [i, text] of texts.entries()) {
      const number = first + i;
      if (number <= plan.skip || text === "" && plan.input.noun === "line") continue;
      const [key, plain] = [fitKey(crypto, utf8(`${plan.key}/${number}`)), bytesOf("data", text)];
      const data = plan.seal?.({ key, data: plain }) ?? plain;
      const outcome = client.submit(data, { key }).catch((error) => error);
      group.push({ number, id: idOf(crypto, { key, data }), key, outcome });
      this.#sentThrough = number;
    }
    this.#sent += group.length;
    if (group.length > 0) this.#reports.push(this.#report(this.#reports.at(-1), group));
  }

  async #report(earlier: Promise<void> | undefined, group: readonly Sent[]): Promise<void> {
    await earlier;
    for (const { number, id, key, outcome } of this.#hasGap ? [] : group) {
      const position = await outcome;
      if (typeof position !== "number") {
        this.#hasGap = true;
        this.stop(position);
        break;
      }
      this.#orderedThrough = number;
      this.#ordered++;
      const room = this.output.print(
        `{"position":${position},"id":"${id}","key":"${key.toBase64()}"}`,
      );
      if (room) await room;
    }
    this.#reports.shift();
    if (performance.now() - this.#shownMs < PROGRESS_MS || this.#ordered === this.#sent) return;
    this.#shownMs = performance.now();
    if (!this.stopped.aborted) {
      warn(`${this.#ordered} ordered, ${this.#sent - this.#ordered} on their way`);
    }
  }
}
