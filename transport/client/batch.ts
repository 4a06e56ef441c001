import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import {
  MAX_PAYLOAD_TRANSACTIONS,
  recordBytes,
  type Transaction,
  TRANSACTION_WEIGHT_BYTES,
} from "../../protocol/log/transaction.ts";
import type { Callers } from "./delivery.ts";

/** One call of `submit`. */
export interface Call extends Transaction {
  readonly batch: Batch;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (position: number) => void;
  readonly reject: (error: unknown) => void;
  waiting: boolean;
}

/** The calls that travel in one payload. */
export class Batch implements Callers {
  calls: Call[] = [];
  /** Aborts once nobody waits for it, if it has been sent. */
  sending: AbortController | undefined;
  weight = 0;
  #bytes = 0;
  #waiting = 0;

  constructor(readonly onSettled: (call: Call) => void) {}

  fits(transaction: Transaction): boolean {
    return this.#bytes + recordBytes(transaction) <= MAX_PAYLOAD_BYTES &&
      this.calls.length < MAX_PAYLOAD_TRANSACTIONS;
  }

  /** Gives the weight that the call adds. */
  add(call: Call): number {
    const bytes = recordBytes(call);
    this.calls.push(call);
    this.#waiting++;
    this.#bytes += bytes;
    this.weight += bytes + TRANSACTION_WEIGHT_BYTES;
    return bytes + TRANSACTION_WEIGHT_BYTES;
  }

  isWaiting(index: number): boolean {
    return this.calls[index]!.waiting;
  }

  resolve(index: number, position: number): void {
    const call = this.calls[index]!;
    if (this.#settle(call)) call.resolve(position);
  }

  reject(call: Call, error: unknown): void {
    if (!this.#settle(call)) return;
    call.reject(error);
    if (this.#waiting === 0) this.sending?.abort();
  }

  rejectAll(error: unknown): void {
    for (const call of this.calls) this.reject(call, error);
  }

  #settle(call: Call): boolean {
    if (!call.waiting) return false;
    call.waiting = false;
    this.#waiting--;
    this.onSettled(call);
    return true;
  }
}
