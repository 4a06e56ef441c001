// Gathers calls into batches, and keeps a bounded number of those in flight. It sets no timer: what
// arrives in one turn of the event loop, or while the batches ahead are out, travels together.
import { KiB, MiB, utf8, viewOf } from "../../protocol/bytes.ts";
import { encodePayload, fitKey, identify } from "../../protocol/log/transaction.ts";
import { secureRandom } from "../web_ports.ts";
import { AbortGroups } from "./abort_groups.ts";
import { Batch, type Call } from "./batch.ts";
import { Delivery } from "./delivery.ts";
import { AlephError } from "./errors.ts";
import type { Horizon } from "./horizon.ts";
import { type Link, race } from "./race.ts";
import { Rota } from "./rota.ts";
import { SendWindow } from "./send_window.ts";

export const MAX_FLIGHTS = 20;
/** A batch that could still grow goes only while fewer than this many are in flight. */
export const EAGER_FLIGHTS = 16;
/** Of unsent weight: `ready` waits above the first, and `submit` refuses above the second. */
const READY_BYTES = 2 * MiB;
export const MAX_UNSENT_BYTES: number = 256 * MiB;
const MIN_PATIENCE_MS = 1000;
const SLAB_BYTES = 64 * KiB;
const KEY_PREFIX_BYTES = 12;

function bytesOf(name: string, value: Uint8Array | string): Uint8Array {
  if (typeof value === "string") return utf8(value);
  if (value instanceof Uint8Array) return value;
  throw new AlephError("invalid", `${name} must be a string or a Uint8Array`);
}

export class Submitter {
  readonly #rota: Rota;
  readonly #unsent: Batch[] = [];
  readonly #window = new SendWindow();
  readonly #flights = new Set<Batch>();
  readonly #aborts = new AbortGroups<Call>((call, reason) => call.batch.reject(call, reason));
  /** A random prefix and a 64-bit counter. */
  readonly #ownKey = Uint8Array.of(...secureRandom(KEY_PREFIX_BYTES), ...new Uint8Array(8));
  readonly #ownKeyView = viewOf(this.#ownKey);
  #keysMade = 0;
  #slab = new Uint8Array(0);
  #slabUsed = 0;
  #unsentWeight = 0;
  #room: { promise: Promise<void>; open(): void } | undefined;
  #scheduled = false;
  #closed: AlephError | undefined;

  constructor(readonly link: Link, readonly horizon: Horizon, readonly timeoutMs: number) {
    this.#rota = new Rota(link.committee, MIN_PATIENCE_MS);
  }

  submit(
    data: Uint8Array | string,
    key: Uint8Array | string | undefined,
    signal: AbortSignal | undefined,
  ): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      signal?.throwIfAborted();
      const transaction = { data: this.#admit(bytesOf("data", data)), key: this.#keyOf(key) };
      let batch = this.#unsent.at(-1);
      if (!batch?.fits(transaction)) this.#unsent.push(batch = new Batch(this.#forget));
      const call: Call = {
        key: transaction.key,
        data: transaction.data,
        batch,
        signal,
        resolve,
        reject,
        waiting: true,
      };
      this.#unsentWeight += batch.add(call);
      if (signal) this.#aborts.add(signal, call);
      if (!this.#scheduled) queueMicrotask(this.#dispatch);
      this.#scheduled = true;
    });
  }

  ready(): Promise<void> {
    if (this.#unsentWeight < READY_BYTES) return Promise.resolve();
    if (!this.#room) {
      let open!: () => void;
      this.#room = { promise: new Promise((resolve) => open = resolve), open };
    }
    return this.#room.promise;
  }

  close(error: AlephError): void {
    this.#closed = error;
    for (const batch of [...this.#flights, ...this.#unsent]) batch.rejectAll(error);
    this.#unsent.length = this.#unsentWeight = 0;
    this.#dispatch();
  }

  #admit(data: Uint8Array): Uint8Array {
    const { maxTransactionBytes } = this.link.committee;
    if (data.length > maxTransactionBytes) {
      throw new AlephError(
        "too-large",
        `a transaction of ${data.length} bytes is above the limit of ${maxTransactionBytes}`,
      );
    }
    if (this.#unsentWeight >= MAX_UNSENT_BYTES) {
      throw new AlephError(
        "queue-full",
        `${MAX_UNSENT_BYTES / MiB} MiB wait to be sent; await ready() before each submit`,
      );
    }
    return this.#copy(data);
  }

  #keyOf(key: Uint8Array | string | undefined): Uint8Array {
    if (key !== undefined) {
      return this.#copy(fitKey(this.link.committee.crypto, bytesOf("key", key)));
    }
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES, this.#keysMade / 2 ** 32);
    this.#ownKeyView.setUint32(KEY_PREFIX_BYTES + 4, this.#keysMade++);
    return this.#copy(this.#ownKey);
  }

  /** The caller may reuse its buffer at once. Copies share a slab, which saves an allocation each. */
  #copy(bytes: Uint8Array): Uint8Array {
    if (bytes.length > SLAB_BYTES / 8) return new Uint8Array(bytes);
    if (this.#slabUsed + bytes.length > this.#slab.length) {
      [this.#slab, this.#slabUsed] = [new Uint8Array(SLAB_BYTES), 0];
    }
    this.#slab.set(bytes, this.#slabUsed);
    return this.#slab.subarray(this.#slabUsed, this.#slabUsed += bytes.length);
  }

  readonly #forget = (call: Call): void => call.signal && this.#aborts.delete(call.signal, call);

  readonly #dispatch = (): void => {
    this.#scheduled = false;
    while (
      this.#unsent.length > 0 && this.#window.hasRoom &&
      this.#flights.size < (this.#unsent.length > 1 ? MAX_FLIGHTS : EAGER_FLIGHTS)
    ) {
      const batch = this.#unsent.shift()!;
      this.#unsentWeight -= batch.weight;
      batch.calls = batch.calls.filter((call) => call.waiting);
      if (batch.calls.length > 0) this.#send(batch);
    }
    if (this.#unsentWeight >= READY_BYTES) return;
    this.#room?.open();
    this.#room = undefined;
  };

  async #send(batch: Batch): Promise<void> {
    const { link, horizon, timeoutMs } = this;
    const { signal } = batch.sending = new AbortController();
    const [startMs, { patienceMs }] = [performance.now(), this.#rota];
    this.#flights.add(batch);
    this.#window.sent(batch.weight);
    try {
      const payload = identify(link.committee.crypto, encodePayload(batch.calls));
      await horizon.refresh();
      const delivery = new Delivery(link.committee, horizon, payload, batch);
      const attempt = delivery.attempt.bind(delivery);
      await race(link, { rota: this.#rota, attempt, signal, timeoutMs });
    } catch (error) {
      batch.rejectAll(error);
    }
    this.#flights.delete(batch);
    this.#window.ended(batch.weight, (performance.now() - startMs) / patienceMs);
    this.#dispatch();
  }
}
