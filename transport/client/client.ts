import { HASH_BYTES, toHex } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { transactionAt } from "../../protocol/log/transaction.ts";
import type { Shown } from "../../protocol/sealed/shown.ts";
import { committeeText } from "../documents/committee_format.ts";
import { finalityOf } from "../documents/documents.ts";
import type { ProofDocument, TossDocument } from "../documents/types.ts";
import { AbortGroups } from "./abort_groups.ts";
import type {
  CallOptions,
  Client,
  ClientOptions,
  Entry,
  FindOptions,
  SubmitOptions,
  TailOptions,
} from "./api.ts";
import type { Ask } from "./asker.ts";
import type { Channel } from "./channel.ts";
import { idOf } from "./content.ts";
import { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import type { Experience } from "./experience.ts";
import { watchHandovers } from "./handover_watch.ts";
import { KnownLog } from "./known_log.ts";
import { LogReads, type TimedBlock } from "./log_reads.ts";
import { race } from "./race.ts";
import { Sealing } from "./sealing.ts";
import { SealingQueue } from "./sealing_queue.ts";
import { Submitter } from "./submitter.ts";
import { ValidatorPicker } from "./validator_picker.ts";
import { Vouchers } from "./vouchers.ts";

const DEFAULT_TIMEOUT_MS = 60_000;
const MIN_READ_PATIENCE_MS = 250;
const MIN_TOSS_PATIENCE_MS = 1000;

function checkPosition(name: string, value: number): void {
  if (Number.isSafeInteger(value) && value >= 0) return;
  throw new AlephError("invalid", `${name} must be a whole number, 0 or more`);
}

/** A bare value in the place of the options would otherwise go unnoticed. */
function checkOptions(options: unknown, example: string): void {
  if ((typeof options === "object" && !ArrayBuffer.isView(options)) || options === undefined) {
    return;
  }
  throw new AlephError("invalid", `the options must be an object, as in ${example}`);
}

/** `ids` are the block's, in hex. */
function entryOf(
  { header, payload, timeMs: time }: TimedBlock,
  ids: string,
  position: number,
): Entry {
  const index = position - header.start;
  const { key, data } = transactionAt(payload, index);
  const id = ids.slice(2 * HASH_BYTES * index, 2 * HASH_BYTES * (index + 1));
  return time === undefined ? { position, id, key, data } : { position, id, key, data, time };
}

export class VerifyingClient implements Client {
  readonly knownLog: KnownLog;
  readonly sealing: Sealing;
  readonly #closing = new AbortController();
  readonly #queue: SealingQueue;
  readonly #context: ClientContext;
  readonly #timeoutMs: number;
  readonly #submitter: Submitter;
  readonly #readers: ValidatorPicker;
  readonly #tossers: ValidatorPicker;
  readonly #reads: LogReads;
  readonly #vouchers: Vouchers;
  /** The calls that read. Each ends with its caller's signal, or on `close`. */
  readonly #scopes = new Set<AbortController>();
  readonly #aborts = new AbortGroups<AbortController>((scope, reason) => scope.abort(reason));
  #closed: AlephError | undefined;

  constructor(
    committee: Committee,
    channel: Channel,
    options: ClientOptions = {},
    experience?: Experience,
  ) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, onFault, ordered = false } = options;
    if (!(timeoutMs > 0)) throw new AlephError("invalid", "timeoutMs must be above 0");
    if (typeof ordered !== "boolean") throw new AlephError("invalid", "ordered is true or false");
    this.#timeoutMs = timeoutMs;
    this.#context = new ClientContext(
      committee,
      channel,
      // Later, so that a callback that throws or calls back in finds no work half done.
      (validator, cause) => onFault && queueMicrotask(() => onFault(validator, cause)),
      experience,
    );
    this.knownLog = new KnownLog(this.#context);
    this.#submitter = new Submitter(this.#context, this.knownLog, timeoutMs, ordered);
    const { signal: closing } = this.#closing;
    this.sealing = new Sealing(this.#context, timeoutMs, closing);
    this.#queue = new SealingQueue(this.#submitter, () => this.sealing.sealer(), ordered, closing);
    this.#reads = new LogReads(this.#context, this.knownLog);
    this.#vouchers = new Vouchers(this.#context, this.knownLog, timeoutMs);
    const { read, toss } = this.#context.experience.standings;
    this.#readers = new ValidatorPicker(this.#context, MIN_READ_PATIENCE_MS, read);
    this.#tossers = new ValidatorPicker(this.#context, MIN_TOSS_PATIENCE_MS, toss);
  }

  get committee(): string {
    return committeeText(this.#context.committee);
  }

  /** Why it takes no more transactions, if it takes none. */
  get submitFailure(): unknown {
    return this.#submitter.failure;
  }

  /** Learns of each change until it is closed, even while no call is open. */
  watchHandovers(): void {
    this.#scoped(undefined, (signal) => watchHandovers(this.#context, signal));
  }

  submit(data: Uint8Array | string, options?: SubmitOptions): Promise<number> {
    try {
      checkOptions(options, 'submit(data, { key: "k" })');
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#queue.submit(data, options);
  }

  ready(): Promise<void> {
    return this.#queue.ready();
  }

  async *tail(options?: TailOptions): AsyncGenerator<Entry, void, void> {
    checkOptions(options, "tail({ from: 5 })");
    const { from = 0, to = Infinity, signal } = options ?? {};
    checkPosition("from", from);
    if (to !== Infinity) checkPosition("to", to);
    for (let position = from; position < to;) {
      const blocks = await this.#scoped(signal, (scope) => this.#blocksFrom(position, scope));
      for (const block of blocks) {
        const ids = toHex(block.payload.ids);
        for (; position < Math.min(to, block.header.start + block.header.count); position++) {
          this.#checkOpen(signal);
          yield entryOf(block, ids, position);
        }
      }
    }
  }

  length(options?: CallOptions): Promise<number> {
    return this.#scoped(options?.signal, (signal) => {
      checkOptions(options, "length({ signal })");
      return this.#vouchers.length(signal);
    });
  }

  get(position: number, options?: CallOptions): Promise<Entry> {
    return this.#about("get", this.#readers, position, options, async (ask, validator) => {
      const block = (await this.#reads.blocks(ask, validator, position, 0))[0]!;
      return entryOf(block, toHex(block.payload.ids), position);
    });
  }

  find(data: Uint8Array | string, options: FindOptions): Promise<number | undefined> {
    return this.#scoped(options?.signal, (signal) => {
      checkOptions(options, 'find(data, { key: "k" })');
      const id = idOf(this.#context.committee.crypto, { key: options?.key, data });
      return this.#vouchers.find(id, signal);
    });
  }

  open(position: number, options?: CallOptions): Promise<Uint8Array | undefined> {
    return this.#scoped(options?.signal, async (signal) => {
      checkOptions(options, "open(5, { signal })");
      const entry = await this.get(position, { signal });
      const show = async (): Promise<Shown> => ({
        ...entry,
        proof: finalityOf(await this.proof(position, { signal })),
      });
      return await this.sealing.open(entry, show, signal);
    });
  }

  toss(position: number, options?: CallOptions): Promise<TossDocument> {
    return this.#about(
      "toss",
      this.#tossers,
      position,
      options,
      (ask) => this.#reads.toss(ask, position),
    );
  }

  proof(position: number, options?: CallOptions): Promise<ProofDocument> {
    return this.#about(
      "proof",
      this.#readers,
      position,
      options,
      (ask, validator) => this.#reads.proof(ask, validator, position),
    );
  }

  async close(): Promise<void> {
    this.#closed ??= new AlephError("closed", "the client is closed");
    this.#closing.abort(this.#closed);
    this.#submitter.close(this.#closed);
    for (const scope of this.#scopes) scope.abort(this.#closed);
    this.knownLog.close();
    await this.#context.channel.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** It first learns that the position exists, so that "nothing yet" is no excuse for a liar. */
  async #blocksFrom(position: number, signal: AbortSignal): Promise<TimedBlock[]> {
    await this.knownLog.reach(position + 1, signal);
    return await race(this.#context, {
      picker: this.#readers,
      attempt: (ask, validator) => this.#reads.blocks(ask, validator, position),
      signal,
      timeoutMs: Infinity,
    });
  }

  #about<T>(
    type: "toss" | "proof" | "get",
    picker: ValidatorPicker,
    position: number,
    options: CallOptions | undefined,
    attempt: (ask: Ask, validator: number) => Promise<T>,
  ): Promise<T> {
    return this.#scoped(options?.signal, (signal) => {
      checkPosition("position", position);
      checkOptions(options, `${type}(5, { signal })`);
      const mayBeMissing = position >= this.knownLog.length;
      return race(this.#context, {
        picker,
        attempt,
        signal,
        timeoutMs: this.#timeoutMs,
        mayBeMissing,
      });
    });
  }

  #checkOpen(signal: AbortSignal | undefined): void {
    if (this.#closed) throw this.#closed;
    signal?.throwIfAborted();
  }

  async #scoped<T>(
    signal: AbortSignal | undefined,
    run: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    this.#checkOpen(signal);
    const scope = new AbortController();
    this.#scopes.add(scope);
    if (signal) this.#aborts.add(signal, scope);
    try {
      return await run(scope.signal);
    } finally {
      this.#scopes.delete(scope);
      if (signal) this.#aborts.delete(signal, scope);
    }
  }
}
