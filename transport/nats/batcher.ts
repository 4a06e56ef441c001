import { Refusal, type Validator } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import {
  encodePayload,
  MAX_PAYLOAD_TRANSACTIONS,
  type Payload,
  recordBytes,
  type Transaction,
  weightOf,
} from "../../protocol/log/transaction.ts";
import { pause } from "../timing/pause.ts";

/** One queue keeps at most about this much unordered, which leaves room for other submitters. */
const UNORDERED_BYTES = 6 * MiB;
const BATCH_WEIGHT_BYTES = 512;
const RETRY_MS = 100;

/** Gives a batch's `since`, by its first mark and whether it was submitted before. */
export type Since<Mark> = (first: Mark, again: boolean) => number | undefined;

interface Batch<Mark> {
  readonly last: Mark;
  ordered: boolean;
  next?: Batch<Mark>;
}

/** Submits transactions in batches, and tracks up to which of them all are in the log. */
export class Batcher<Mark> {
  /** The mark of the last transaction that is in the log with all before it. */
  floor: Mark | undefined;
  /** Set when the validator refuses a batch for good. The floor never passes that batch. */
  failure: Error | undefined;
  #gathered: Transaction[] = [];
  #gatheredBytes = 0;
  #first: Mark | undefined;
  #last: Mark | undefined;
  #oldest: Batch<Mark> | undefined;
  #newest: Batch<Mark> | undefined;
  #unorderedBytes = 0;
  #wake: (() => void) | undefined;

  constructor(
    readonly validator: Validator,
    readonly sharedWith: readonly number[] | undefined,
    readonly since: Since<Mark>,
    readonly signal: AbortSignal,
  ) {}

  get hasRoom(): boolean {
    return this.#unorderedBytes < UNORDERED_BYTES && !this.validator.full;
  }

  /** Resolves when a batch has been ordered, or after a while. */
  progress(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, RETRY_MS);
      this.#wake = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Gives true if this starts a batch, which the caller must `flush` soon. */
  add(transaction: Transaction, mark: Mark): boolean {
    const size = recordBytes(transaction);
    if (
      this.#gatheredBytes + size > MAX_PAYLOAD_BYTES ||
      this.#gathered.length === MAX_PAYLOAD_TRANSACTIONS
    ) this.flush();
    this.#gatheredBytes += size;
    this.#first ??= mark;
    this.#last = mark;
    return this.#gathered.push(transaction) === 1;
  }

  flush(): void {
    if (this.#gathered.length === 0 || this.signal.aborted) return;
    const batch: Batch<Mark> = { last: this.#last!, ordered: false };
    if (this.#oldest) this.#newest!.next = batch;
    else this.#oldest = batch;
    this.#newest = batch;
    const [transactions, first] = [this.#gathered, this.#first!];
    [this.#gathered, this.#gatheredBytes, this.#first] = [[], 0, undefined];
    this.#submit(encodePayload(transactions), first, batch).catch((error) => this.failure = error);
  }

  async #submit(payload: Payload, first: Mark, batch: Batch<Mark>): Promise<void> {
    const { validator, sharedWith, signal } = this;
    const weight = weightOf(payload) + BATCH_WEIGHT_BYTES;
    this.#unorderedBytes += weight;
    for (let again = false; !batch.ordered;) {
      if (signal.aborted) return;
      try {
        await validator.submit({ payload, sharedWith, since: this.since(first, again) });
        batch.ordered = true;
      } catch (error) {
        if (!(error instanceof Refusal) || error.code === "too-large") throw error;
        again ||= error.code === "unavailable";
        await pause(RETRY_MS, signal);
      }
    }
    this.#unorderedBytes -= weight;
    for (; this.#oldest?.ordered; this.#oldest = this.#oldest.next) this.floor = this.#oldest.last;
    this.#wake?.();
  }
}
