import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import {
  MAX_PAYLOAD_TRANSACTIONS,
  type Payload,
  RECORD_HEAD_BYTES,
  TRANSACTION_WEIGHT_BYTES,
  writeRecord,
} from "../../protocol/log/transaction.ts";
import type { Callers } from "./payload_sender.ts";

const [WAITING, ABANDONED] = [-1, -2];

/** The calls of a pending payload that travel together. */
export interface PayloadPart extends Callers {
  readonly pending: PendingPayload;
  /** With the transactions of those that no longer wait. */
  readonly payload: Payload;
  readonly weight: number;
  /** Fails those of its own calls that still wait. */
  fail(error: unknown): void;
}

/**
 * The calls that fit one payload. A call is written straight into it, and costs no object but
 * its promise: collecting garbage would otherwise be most of the client's work.
 */
export class PendingPayload {
  /** Aborts once nobody waits for it. */
  readonly sending: AbortController = new AbortController();
  /** Of the calls that have not been taken. */
  weight = 0;
  #bytes: Uint8Array;
  readonly #bounds = [0];
  readonly #positions: number[] = [];
  #waiting = 0;
  #taken = 0;
  #error: unknown;
  /** By index, for the calls that failed with their part alone. */
  readonly #ownErrors = new Map<number, unknown>();
  #told = 0;
  #end!: () => void;
  readonly #ended = new Promise<void>((resolve) => this.#end = resolve);

  /** It starts with room for `expectedBytes`, and grows. */
  constructor(expectedBytes: number) {
    this.#bytes = new Uint8Array(expectedBytes);
  }

  get count(): number {
    return this.#positions.length;
  }

  /** Nobody waits for it any more, and it takes no further call. */
  get hasEnded(): boolean {
    return this.#waiting === 0 && this.count > 0;
  }

  /** The next calls, up to a weight, and at least one. After that it takes no further call. */
  take(maxWeight: number): PayloadPart {
    const [from, all] = [this.#taken, this.#bounds];
    const start = all[from]!;
    const weightTo = (to: number): number =>
      all[to]! - start + (to - from) * TRANSACTION_WEIGHT_BYTES;
    let to = this.weight <= maxWeight ? this.count : from + 1;
    while (to < this.count && weightTo(to + 1) <= maxWeight) to++;
    this.#taken = to;
    this.weight -= weightTo(to);
    const bounds = all.slice(from, to + 1).map((bound) => bound - start);
    return {
      pending: this,
      payload: { bytes: this.#bytes.subarray(start, all[to]), bounds },
      weight: weightTo(to),
      isWaiting: (index) => this.#positions[from + index] === WAITING,
      resolve: (index, position) => this.#resolve(from + index, position),
      fail: (error) => {
        for (let index = from; index < to; index++) {
          if (this.#positions[index] !== WAITING) continue;
          this.#ownErrors.set(index, error);
          this.abandon(index);
        }
      },
    };
  }

  fits(key: Uint8Array, data: Uint8Array): boolean {
    return this.#taken === 0 && this.#endWith(key, data) <= MAX_PAYLOAD_BYTES &&
      this.count < MAX_PAYLOAD_TRANSACTIONS;
  }

  /** Copies the transaction, so the caller may reuse its buffers. Settles once no call waits. */
  add(key: Uint8Array, data: Uint8Array): Promise<number> {
    const start = this.#bounds[this.count]!;
    const end = this.#endWith(key, data);
    if (end > this.#bytes.length) {
      const grown = new Uint8Array(Math.min(MAX_PAYLOAD_BYTES, Math.max(end, 4 * start)));
      grown.set(this.#bytes.subarray(0, start));
      this.#bytes = grown;
    }
    writeRecord(this.#bytes, start, key, data);
    this.#bounds.push(end);
    this.#positions.push(WAITING);
    this.#waiting++;
    this.weight += end - start + TRANSACTION_WEIGHT_BYTES;
    return this.#ended.then(this.#tellNext);
  }

  #resolve(index: number, position: number): void {
    if (this.#positions[index] !== WAITING) return;
    this.#positions[index] = position;
    if (--this.#waiting === 0) this.#end();
  }

  /** One caller has stopped waiting. */
  abandon(index: number): void {
    this.#resolve(index, ABANDONED);
    if (this.#waiting === 0) this.sending.abort();
  }

  /** Fails the calls that still wait. Those that have a position get it. */
  fail(error: unknown): void {
    this.#error ??= error;
    for (let index = 0; index < this.count; index++) this.abandon(index);
  }

  #endWith(key: Uint8Array, data: Uint8Array): number {
    return this.#bounds[this.count]! + RECORD_HEAD_BYTES + key.length + data.length;
  }

  /** A promise runs its callbacks in the order in which they were added. */
  readonly #tellNext = (): number => {
    const index = this.#told++;
    const position = this.#positions[index]!;
    if (position < 0) throw this.#ownErrors.get(index) ?? this.#error;
    return position;
  };
}
