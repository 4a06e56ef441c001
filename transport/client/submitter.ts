// Gathers calls into batches, and keeps a bounded number of those in flight. It sets no timer: what
// arrives in one turn of the event loop, or while the batches ahead are out, travels together.
import { MiB, utf8, viewOf } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { fitKey, type Identified, identify } from "../../protocol/log/transaction.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { AbortGroups } from "./abort_groups.ts";
import { Batch, type Part } from "./batch.ts";
import { Delivery } from "./delivery.ts";
import { AlephError } from "./errors.ts";
import type { Horizon } from "./horizon.ts";
import { Lane } from "./lane.ts";
import { type Link, race } from "./race.ts";
import { Rota } from "./rota.ts";
import { SendWindow } from "./send_window.ts";

/** Enough to fill every unit of four validators for as many rounds as a batch takes. */
export const MAX_FLIGHTS = 40;
/** More would overfill a validator's queue. */
const FLIGHTS_PER_VALIDATOR = 20;
/** A batch that could still grow goes only while fewer than this many are in flight. */
export const EAGER_FLIGHTS = 16;
/** Of unsent weight: `ready` waits above the first, and `submit` refuses above the second. */
const READY_BYTES = 2 * MiB;
export const MAX_UNSENT_BYTES: number = 64 * MiB;
/** In order, all goes to one validator, and this leaves half of its queue to others. */
const ORDERED_WINDOW_BYTES = 8 * MiB;
const MIN_PATIENCE_MS = 1000;
const KEY_PREFIX_BYTES = 12;

function bytesOf(name: string, value: Uint8Array | string): Uint8Array {
  if (typeof value === "string") return utf8(value);
  if (value instanceof Uint8Array) return value;
  throw new AlephError("invalid", `${name} must be a string or a Uint8Array`);
}

export class Submitter {
  readonly #rota: Rota;
  readonly #unsent: Batch[] = [];
  readonly #window: SendWindow;
  readonly #lane: Lane | undefined;
  readonly #flights = new Set<Part>();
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
  #lastBatchBytes = 0;
  #unsentWeight = 0;
  #room: { promise: Promise<void>; open(): void } | undefined;
  #scheduled = false;
  #closed: unknown;

  constructor(
    readonly link: Link,
    readonly horizon: Horizon,
    readonly timeoutMs: number,
    ordered: boolean,
  ) {
    this.#rota = new Rota(link.committee, MIN_PATIENCE_MS);
    this.#window = new SendWindow(!!link.channel.line, ordered ? ORDERED_WINDOW_BYTES : Infinity);
    const options = { rota: this.#rota, timeoutMs, maxFlights: MAX_FLIGHTS };
    this.#lane = ordered ? new Lane(link, horizon, options) : undefined;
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
    this.#lane?.close(error);
    for (const { batch } of this.#flights) batch.fail(error);
    for (const batch of this.#unsent) batch.fail(error);
    this.#unsent.length = this.#unsentWeight = 0;
    this.#dispatch();
  }

  #add(key: Uint8Array, data: Uint8Array): Promise<number> {
    const { maxTransactionBytes } = this.link.committee;
    if (data.length > maxTransactionBytes) {
      const message =
        `a transaction of ${data.length} bytes is above the limit of ${maxTransactionBytes}`;
      throw new AlephError("too-large", message);
    }
    while (this.#unsent.at(-1)?.hasEnded) this.#unsentWeight -= this.#unsent.pop()!.weight;
    let batch = this.#unsent.at(-1);
    if (!batch?.fits(key, data)) {
      this.#unsent.push(batch = new Batch(batch ? MAX_PAYLOAD_BYTES : this.#lastBatchBytes));
    }
    const { weight } = batch;
    const position = batch.add(key, data);
    this.#unsentWeight += batch.weight - weight;
    if (!this.#scheduled) queueMicrotask(this.#dispatch);
    this.#scheduled = true;
    return position;
  }

  #keyOf(key: Uint8Array | string | undefined): Uint8Array {
    if (key !== undefined) return fitKey(this.link.committee.crypto, bytesOf("key", key));
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES, this.#keysMade / 2 ** 32);
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES + 4, this.#keysMade++);
    return this.#ownKey;
  }

  /** For the call that was added last. */
  #untilAborted(position: Promise<number>, signal: AbortSignal): Promise<number> {
    const batch = this.#unsent.at(-1)!;
    const index = batch.count - 1;
    return new Promise((resolve, reject) => {
      const abort = (reason: unknown): void => {
        reject(reason);
        // In order, it keeps its place: left out of a retry, it might be ordered after later ones.
        if (!this.#lane) batch.abandon(index);
      };
      this.#aborts.add(signal, abort);
      position.then(resolve, reject).then(() => this.#aborts.delete(signal, abort));
    });
  }

  readonly #dispatch = (): void => {
    const maxFlights = Math.min(MAX_FLIGHTS, FLIGHTS_PER_VALIDATOR * this.link.committee.quorum);
    this.#scheduled = false;
    while (
      this.#unsent.length > 0 && this.#window.hasRoom &&
      this.#flights.size < (this.#unsent.length > 1 ? maxFlights : EAGER_FLIGHTS)
    ) {
      const batch = this.#unsent[0]!;
      const part = batch.take(batch.hasEnded ? Infinity : this.#window.flightBytes);
      if (batch.weight === 0) this.#unsent.shift();
      this.#unsentWeight -= part.weight;
      this.#lastBatchBytes = part.payload.bytes.length;
      if (!batch.hasEnded) this.#send(part);
    }
    if (this.#unsentWeight >= READY_BYTES) return;
    this.#room?.open();
    this.#room = undefined;
  };

  async #deliver(payload: Identified, part: Part): Promise<void> {
    const { link, horizon, timeoutMs } = this;
    await horizon.refresh();
    const delivery = new Delivery(link.committee, horizon, payload, part);
    const attempt = delivery.attempt.bind(delivery);
    await race(link, { rota: this.#rota, attempt, signal: part.batch.sending.signal, timeoutMs });
  }

  async #send(part: Part): Promise<void> {
    const startMs = performance.now();
    this.#flights.add(part);
    const ended = this.#window.sent(part.weight);
    try {
      const payload = identify(this.link.committee.crypto, part.payload);
      await (this.#lane?.deliver(payload, part) ?? this.#deliver(payload, part));
    } catch (error) {
      if (this.#lane && !this.#closed) this.close(error);
      part.batch.fail(error);
    }
    this.#flights.delete(part);
    ended(performance.now() - startMs);
    this.#dispatch();
  }
}
