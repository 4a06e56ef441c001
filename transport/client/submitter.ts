// Gathers calls into payloads, and keeps a bounded number of those in flight. It sets no timer:
// what arrives in one turn of the event loop, or while the payloads ahead are out, travels together.
import { MiB, viewOf } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { fitKey, type Identified, identify } from "../../protocol/log/transaction.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { AbortGroups } from "./abort_groups.ts";
import { bytesOf } from "./content.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import type { KnownLog } from "./known_log.ts";
import { OrderedPipeline } from "./ordered_pipeline.ts";
import { PayloadSender } from "./payload_sender.ts";
import { type PayloadPart, PendingPayload } from "./pending_payload.ts";
import { race } from "./race.ts";
import { SendWindow } from "./send_window.ts";
import { ValidatorPicker } from "./validator_picker.ts";

/** Enough to fill every unit of four validators for as many rounds as a payload takes. */
export const MAX_FLIGHTS = 40;
/** More would overfill a validator's queue. */
const FLIGHTS_PER_VALIDATOR = 20;
/** A payload that could still grow goes only while fewer than this many are in flight. */
export const EAGER_FLIGHTS = 16;
/** Of unsent weight: `ready` waits above the first, and `submit` refuses above the second. */
const READY_BYTES = 2 * MiB;
export const MAX_UNSENT_BYTES: number = 64 * MiB;
/** In order, all goes to one validator, and this leaves half of its queue to others. */
const ORDERED_WINDOW_BYTES = 8 * MiB;
const MIN_PATIENCE_MS = 1000;
const KEY_PREFIX_BYTES = 12;

export class Submitter {
  readonly #picker: ValidatorPicker;
  readonly #unsent: PendingPayload[] = [];
  readonly #window: SendWindow;
  readonly #pipeline: OrderedPipeline | undefined;
  readonly #flights = new Set<PayloadPart>();
  readonly #aborts = new AbortGroups<(reason: unknown) => void>((abort, reason) => abort(reason));
  /** Made once: under overload, a stack trace for each refusal would cost more than the work. */
  readonly #full = new AlephError(
    "queue-full",
    `${MAX_UNSENT_BYTES / MiB} MiB wait to be sent; await ready() before each submit`,
  );
  /** A random prefix and a 64-bit counter. */
  readonly #ownKey = Uint8Array.of(...secureRandom(KEY_PREFIX_BYTES), ...new Uint8Array(8));
  readonly #ownKeyView = viewOf(this.#ownKey);
  #keysMade = 0;
  #lastPayloadBytes = 0;
  #unsentWeight = 0;
  #room: { promise: Promise<void>; open(): void } | undefined;
  #scheduled = false;
  #closed: unknown;

  constructor(
    readonly context: ClientContext,
    readonly knownLog: KnownLog,
    readonly timeoutMs: number,
    ordered: boolean,
  ) {
    this.#picker = new ValidatorPicker(
      context,
      MIN_PATIENCE_MS,
      context.experience.standings.submit,
    );
    this.#window = new SendWindow(
      !!context.channel.meter,
      ordered ? ORDERED_WINDOW_BYTES : Infinity,
    );
    const options = { picker: this.#picker, timeoutMs, maxFlights: MAX_FLIGHTS };
    this.#pipeline = ordered ? new OrderedPipeline(context, knownLog, options) : undefined;
  }

  get failure(): unknown {
    return this.#closed;
  }

  submit(
    data: Uint8Array | string,
    key: Uint8Array | string | undefined,
    signal: AbortSignal | undefined,
  ): Promise<number> {
    try {
      if (this.#closed) throw this.#closed;
      signal?.throwIfAborted();
      if (this.#unsentWeight >= MAX_UNSENT_BYTES) return Promise.reject(this.#full);
      const position = this.#add(this.#keyOf(key), bytesOf("data", data));
      return signal ? this.#untilAborted(position, signal) : position;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  ready(): Promise<void> {
    if (this.#unsentWeight < READY_BYTES) return Promise.resolve();
    if (!this.#room) {
      let open!: () => void;
      this.#room = { promise: new Promise((resolve) => open = resolve), open };
    }
    return this.#room.promise;
  }

  close(error: unknown): void {
    this.#closed = error;
    this.#pipeline?.close(error);
    for (const { pending } of this.#flights) pending.fail(error);
    for (const pending of this.#unsent) pending.fail(error);
    this.#unsent.length = this.#unsentWeight = 0;
    this.#dispatch();
  }

  #add(key: Uint8Array, data: Uint8Array): Promise<number> {
    const { maxTransactionBytes } = this.context.committee;
    if (data.length > maxTransactionBytes) {
      const message =
        `a transaction of ${data.length} bytes is above the limit of ${maxTransactionBytes}`;
      throw new AlephError("too-large", message);
    }
    while (this.#unsent.at(-1)?.hasEnded) this.#unsentWeight -= this.#unsent.pop()!.weight;
    let pending = this.#unsent.at(-1);
    if (!pending?.fits(key, data)) {
      this.#unsent.push(
        pending = new PendingPayload(pending ? MAX_PAYLOAD_BYTES : this.#lastPayloadBytes),
      );
    }
    const { weight } = pending;
    const position = pending.add(key, data);
    this.#unsentWeight += pending.weight - weight;
    if (!this.#scheduled) queueMicrotask(this.#dispatch);
    this.#scheduled = true;
    return position;
  }

  #keyOf(key: Uint8Array | string | undefined): Uint8Array {
    if (key !== undefined) return fitKey(this.context.committee.crypto, bytesOf("key", key));
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES, this.#keysMade / 2 ** 32);
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES + 4, this.#keysMade++);
    return this.#ownKey;
  }

  /** For the call that was added last. */
  #untilAborted(position: Promise<number>, signal: AbortSignal): Promise<number> {
    const pending = this.#unsent.at(-1)!;
    const index = pending.count - 1;
    return new Promise((resolve, reject) => {
      const abort = (reason: unknown): void => {
        reject(reason);
        // In order, it keeps its place: left out of a retry, it might be ordered after later ones.
        if (!this.#pipeline) pending.abandon(index);
      };
      this.#aborts.add(signal, abort);
      position.then(resolve, reject).then(() => this.#aborts.delete(signal, abort));
    });
  }

  readonly #dispatch = (): void => {
    const maxFlights = Math.min(MAX_FLIGHTS, FLIGHTS_PER_VALIDATOR * this.context.committee.quorum);
    this.#scheduled = false;
    while (
      this.#unsent.length > 0 && this.#window.hasRoom &&
      this.#flights.size < (this.#unsent.length > 1 ? maxFlights : EAGER_FLIGHTS)
    ) {
      const pending = this.#unsent[0]!;
      const part = pending.take(pending.hasEnded ? Infinity : this.#window.flightBytes);
      if (pending.weight === 0) this.#unsent.shift();
      this.#unsentWeight -= part.weight;
      this.#lastPayloadBytes = part.payload.bytes.length;
      if (!pending.hasEnded) this.#send(part);
    }
    if (this.#unsentWeight >= READY_BYTES) return;
    this.#room?.open();
    this.#room = undefined;
  };

  async #race(payload: Identified, part: PayloadPart): Promise<void> {
    const { context, knownLog, timeoutMs } = this;
    await knownLog.refresh();
    const sender = new PayloadSender(knownLog, payload, part);
    const attempt = sender.attempt.bind(sender);
    await race(context, {
      picker: this.#picker,
      attempt,
      signal: part.pending.sending.signal,
      timeoutMs,
    });
  }

  async #send(part: PayloadPart): Promise<void> {
    const startMs = performance.now();
    this.#flights.add(part);
    const ended = this.#window.sent(part.weight);
    try {
      const payload = identify(this.context.committee.crypto, part.payload);
      await (this.#pipeline?.send(payload, part) ?? this.#race(payload, part));
    } catch (error) {
      if (this.#pipeline && !this.#closed) this.close(error);
      // It says nothing of the transactions in other parts.
      if (error instanceof AlephError && error.code === "pruned") part.fail(error);
      else part.pending.fail(error);
    }
    this.#flights.delete(part);
    ended(performance.now() - startMs);
    this.#dispatch();
  }
}
