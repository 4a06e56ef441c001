import { HASH_BYTES, toHex } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { transactionAt } from "../../protocol/log/transaction.ts";
import type { ProofDocument, TossDocument } from "../documents/types.ts";
import { AbortGroups } from "./abort_groups.ts";
import type {
  CallOptions,
  Client,
  ClientOptions,
  Entry,
  SubmitOptions,
  TailOptions,
} from "./api.ts";
import type { Ask, Channel } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { KnownLog } from "./known_log.ts";
import { LogReads, type TimedBlock } from "./log_reads.ts";
import { OldValidators } from "./old_validators.ts";
import { race } from "./race.ts";
import { Submitter } from "./submitter.ts";
import { ValidatorPicker } from "./validator_picker.ts";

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

export class VerifyingClient implements Client {
  readonly knownLog: KnownLog;
  readonly #context: ClientContext;
  readonly #timeoutMs: number;
  readonly #submitter: Submitter;
  readonly #readers: ValidatorPicker;
  readonly #tossers: ValidatorPicker;
  readonly #reads: LogReads;
  /** The calls that read. Each ends with its caller's signal, or on `close`. */
  readonly #scopes = new Set<AbortController>();
  readonly #aborts = new AbortGroups<AbortController>((scope, reason) => scope.abort(reason));
  #closed: AlephError | undefined;

  constructor(committee: Committee, channel: Channel, options: ClientOptions = {}) {
    const { timeoutMs = DEFAULT_TIMEOUT_MS, onFault, ordered = false } = options;
    if (!(timeoutMs > 0)) throw new AlephError("invalid", "timeoutMs must be above 0");
    if (typeof ordered !== "boolean") throw new AlephError("invalid", "ordered is true or false");
    this.#timeoutMs = timeoutMs;
    this.#context = {
      committee,
      channel,
      oldValidators: new OldValidators(),
      // Later, so that a callback that throws or calls back in finds no work half done.
      onFault: (validator, cause) => onFault && queueMicrotask(() => onFault(validator, cause)),
    };
    this.knownLog = new KnownLog(this.#context);
    this.#submitter = new Submitter(this.#context, this.knownLog, timeoutMs, ordered);
    this.#reads = new LogReads(this.#context, this.knownLog);
    this.#readers = new ValidatorPicker(committee, MIN_READ_PATIENCE_MS);
    this.#tossers = new ValidatorPicker(committee, MIN_TOSS_PATIENCE_MS);
  }

  submit(data: Uint8Array | string, options?: SubmitOptions): Promise<number> {
    try {
      checkOptions(options, 'submit(data, { key: "k" })');
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#submitter.submit(data, options?.key, options?.signal);
  }

  ready(): Promise<void> {
    return this.#submitter.ready();
  }

  async *tail(options?: TailOptions): AsyncGenerator<Entry, void, void> {
    checkOptions(options, "tail({ from: 5 })");
    const { from = 0, signal } = options ?? {};
    checkPosition("from", from);
    for (let position = from;;) {
      const blocks = await this.#scoped(signal, (scope) => this.#blocksFrom(position, scope));
      for (const { header: { start, count }, payload, timeMs: time } of blocks) {
        const ids = toHex(payload.ids);
        for (; position < start + count; position++) {
          this.#checkOpen(signal);
          const index = position - start;
          const { key, data } = transactionAt(payload, index);
          const id = ids.slice(2 * HASH_BYTES * index, 2 * HASH_BYTES * (index + 1));
          yield time === undefined
            ? { position, id, key, data }
            : { position, id, key, data, time };
        }
      }
    }
  }

  toss(position: number, options?: CallOptions): Promise<TossDocument> {
    return this.#document(
      "toss",
      this.#tossers,
      position,
      options,
      (ask) => this.#reads.toss(ask, position),
    );
  }

  proof(position: number, options?: CallOptions): Promise<ProofDocument> {
    return this.#document(
      "proof",
      this.#readers,
      position,
      options,
      (ask, validator) => this.#reads.proof(ask, validator, position),
    );
  }

  async close(): Promise<void> {
    this.#closed ??= new AlephError("closed", "the client is closed");
    this.#submitter.close(this.#closed);
    for (const scope of this.#scopes) scope.abort(this.#closed);
    this.knownLog.close();
    await this.#context.channel.close();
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

  #document<T>(
    type: "toss" | "proof",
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
