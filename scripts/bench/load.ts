// Open-loop load: transactions fall due on a schedule that ignores how the target is doing.
import { KiB } from "../../protocol/bytes.ts";
import { pause } from "../../transport/timing/pause.ts";

const SLAB_BYTES = 256 * KiB;
/** A new process needs seconds to compile its hot paths; a new rate, only to fill the pipeline. */
export const WARM_UP_MS = 8000;
export const SETTLE_MS = 1000;
/** More than can ever be open at once. */
const RING = 2 ** 20;
const DRAIN_MS = 120_000;

/** Says that the client has seen transaction number `index` final, or refused. */
export interface Tally {
  final(index: number): void;
  refused(index: number): void;
  fail(error: unknown): void;
}

export interface LoadTarget {
  /** The most transactions that its client keeps open. Those beyond it wait, and that time counts. */
  readonly window: number;
  send(index: number): void;
  /** Called after each run of sends. */
  flush?(): void;
}

export interface Measurement {
  readonly perSecond: number;
  readonly medianMs: number;
  readonly p99Ms: number;
  readonly longestMs: number;
  readonly refused: number;
}

export function quantile(values: ArrayLike<number>, share: number): number {
  return Float64Array.from(values).sort()[Math.round(share * (values.length - 1))] ?? NaN;
}

/** Numbers a target's transactions, and accounts for each of them exactly once. */
export class Load implements Tally {
  finals = 0;
  #sent = 0;
  #refused = 0;
  /** When each open transaction was due, by its number; 0 for the others. */
  readonly #dueMs = new Float64Array(RING);
  #error: unknown;
  #onFinal: (dueMs: number) => void = () => {};
  #onRoom: (() => void) | undefined;

  constructor(readonly warmUpMs: number = WARM_UP_MS) {}

  get #open(): number {
    return this.#sent - this.finals - this.#refused;
  }

  final(index: number): void {
    const dueMs = this.#close(index);
    this.finals++;
    this.#onFinal(dueMs);
  }

  refused(index: number): void {
    this.#close(index);
    this.#refused++;
  }

  fail(error: unknown): void {
    this.#error ??= error;
  }

  /** With `perSecond` infinite, it sends whenever the window has room: that finds the peak. */
  async run(target: LoadTarget, perSecond: number, seconds: number): Promise<Measurement> {
    const startMs = performance.now();
    const fromMs = startMs + (this.#sent === 0 ? this.warmUpMs : SETTLE_MS);
    const endMs = fromMs + 1000 * seconds;
    const [first, refusedBefore] = [this.#sent, this.#refused];
    const latenciesMs: number[] = [];
    let counted = 0;
    this.#onFinal = (dueMs) => {
      const nowMs = performance.now();
      if (nowMs >= fromMs && nowMs < endMs) counted++;
      if (dueMs >= fromMs) latenciesMs.push(nowMs - dueMs);
      this.#onRoom?.();
    };
    for (let nowMs = startMs; nowMs < endMs; nowMs = performance.now()) {
      let dueMs = nowMs;
      while (this.#open < target.window) {
        if (perSecond < Infinity) dueMs = startMs + 1000 * (this.#sent - first) / perSecond;
        if (dueMs > nowMs) break;
        if (this.#dueMs[this.#sent % RING]) {
          throw new Error(`transaction ${this.#sent - RING} is lost`);
        }
        this.#dueMs[this.#sent % RING] = dueMs;
        target.send(this.#sent++);
      }
      target.flush?.();
      await (this.#open < target.window ? this.#pause(dueMs - nowMs) : this.#room());
    }
    while (this.#open > 0) {
      if (performance.now() > endMs + DRAIN_MS) throw new Error(`${this.#open} were lost`);
      await this.#pause(5);
    }
    return {
      perSecond: counted / seconds,
      medianMs: quantile(latenciesMs, 0.5),
      p99Ms: quantile(latenciesMs, 0.99),
      longestMs: latenciesMs.reduce((most, it) => Math.max(most, it), 0),
      refused: this.#refused - refusedBefore,
    };
  }

  #close(index: number): number {
    const dueMs = this.#dueMs[index % RING]!;
    if (dueMs === 0) this.fail(new Error(`transaction ${index} was seen twice`));
    this.#dueMs[index % RING] = 0;
    return dueMs;
  }

  /** Polling for room would take CPU time from what is being measured. */
  async #room(): Promise<void> {
    const waiting = new AbortController();
    this.#onRoom = (): void => {
      this.#onRoom = undefined;
      waiting.abort(0);
    };
    await pause(100, waiting.signal);
    await this.#pause(1);
  }

  async #pause(delayMs: number): Promise<void> {
    await pause(Math.max(1, delayMs));
    if (this.#error) throw this.#error;
  }
}

/** Random data with the transaction's number in its first four bytes. NATS holds it until it is sent. */
export function numbered(bytes: number): (index: number) => Uint8Array {
  const template = new Uint8Array(bytes * Math.ceil(SLAB_BYTES / bytes)).map(() =>
    Math.random() * 256
  );
  let [slab, used] = [template, Infinity];
  return (index) => {
    if (used >= slab.length) [slab, used] = [template.slice(), 0];
    for (let i = 0; i < 4; i++) slab[used + i] = index >>> 24 - 8 * i;
    return slab.subarray(used, used += bytes);
  };
}

export function numberIn(data: Uint8Array, at: number = 0): number {
  return data[at]! * 2 ** 24 + (data[at + 1]! << 16 | data[at + 2]! << 8 | data[at + 3]!);
}
