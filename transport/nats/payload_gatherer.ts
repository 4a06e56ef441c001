import { Refusal, type Submission, type Validator } from "../../actors/api.ts";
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
const PAYLOAD_WEIGHT_BYTES = 512;
const RETRY_MS = 100;

/** Gives a payload's `since`, by its first tag and whether it was submitted before. */
export type Since<Tag> = (first: Tag, again: boolean) => number | undefined;

interface Submitted<Tag> {
  readonly last: Tag;
  ordered: boolean;
  next?: Submitted<Tag>;
}

/**
 * Gathers transactions into payloads, submits those, and tracks up to which transaction all are in
 * the log. The caller tags each transaction with where it came from.
 */
export class PayloadGatherer<Tag> {
  /** The tag of the last transaction that is in the log, or set aside, with all before it. */
  floor: Tag | undefined;
  /** Set when the validator refuses a payload for good. The floor never passes that payload. */
  failure: Error | undefined;
  #gathered: Transaction[] = [];
  #gatheredBytes = 0;
  #first: Tag | undefined;
  #last: Tag | undefined;
  #oldest: Submitted<Tag> | undefined;
  #newest: Submitted<Tag> | undefined;
  #unorderedBytes = 0;
  #wake: (() => void) | undefined;

  constructor(
    readonly validator: Validator,
    readonly queue: Pick<Submission, "sharedWith"> | undefined,
    readonly since: Since<Tag>,
    readonly signal: AbortSignal,
  ) {}

  get hasRoom(): boolean {
    return this.#unorderedBytes < UNORDERED_BYTES && !this.validator.full;
  }

  /** Resolves when a payload has been ordered, or after a while. */
  progress(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, RETRY_MS);
      this.#wake = (): void => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Gives true if this starts a payload, which the caller must `flush` soon. */
  add(transaction: Transaction, tag: Tag): boolean {
    const size = recordBytes(transaction);
    if (
      this.#gatheredBytes + size > MAX_PAYLOAD_BYTES ||
      this.#gathered.length === MAX_PAYLOAD_TRANSACTIONS ||
      this.#isFresher(tag)
    ) this.flush();
    this.#gatheredBytes += size;
    this.#first ??= tag;
    this.#last = tag;
    return this.#gathered.push(transaction) === 1;
  }

  /** Lets the floor pass something that is not to be ordered. */
  skip(tag: Tag): void {
    this.flush();
    if (this.signal.aborted) return;
    this.#append({ last: tag, ordered: true });
    this.#raiseFloor();
  }

  flush(): void {
    if (this.#gathered.length === 0 || this.signal.aborted) return;
    const submitted: Submitted<Tag> = { last: this.#last!, ordered: false };
    this.#append(submitted);
    const [transactions, first] = [this.#gathered, this.#first!];
    [this.#gathered, this.#gatheredBytes, this.#first] = [[], 0, undefined];
    this.#submit(encodePayload(transactions), first, submitted).catch((error) =>
      this.failure = error
    );
  }

  #append(submitted: Submitted<Tag>): void {
    if (this.#oldest) this.#newest!.next = submitted;
    else this.#oldest = submitted;
    this.#newest = submitted;
  }

  #raiseFloor(): void {
    for (; this.#oldest?.ordered; this.#oldest = this.#oldest.next) this.floor = this.#oldest.last;
  }

  /** A payload has one floor, and an old one could have a new transaction set aside. */
  #isFresher(tag: Tag): boolean {
    return this.#first !== undefined && this.validator.first > 0 &&
      this.since(tag, false) !== this.since(this.#first, false);
  }

  async #submit(payload: Payload, first: Tag, submitted: Submitted<Tag>): Promise<void> {
    const { validator, queue, signal } = this;
    const weight = weightOf(payload) + PAYLOAD_WEIGHT_BYTES;
    this.#unorderedBytes += weight;
    for (let again = false; !submitted.ordered;) {
      if (signal.aborted) return;
      try {
        const since = this.since(first, again);
        await validator.submit({ payload, sharedWith: queue?.sharedWith, since, isQueued: true });
        submitted.ordered = true;
      } catch (error) {
        if (!(error instanceof Refusal) || error.code === "too-large") throw error;
        // What the log lacks of it is in the validator's file, so the queue may let it go.
        submitted.ordered = error.code === "pruned";
        if (submitted.ordered) break;
        again ||= error.code === "unavailable";
        await pause(RETRY_MS, signal);
      }
    }
    this.#unorderedBytes -= weight;
    this.#raiseFloor();
    this.#wake?.();
  }
}
