// Stands before the submitter. Transactions wait here to be sealed, one at a time, since each blocks the
// thread for milliseconds. With `ordered`, plain ones that come later wait behind them.
import { MiB } from "../../protocol/bytes.ts";
import { fitKey, TRANSACTION_WEIGHT_BYTES } from "../../protocol/log/transaction.ts";
import { SEALING_BYTES } from "../../protocol/sealed/format.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { pause } from "../timing/pause.ts";
import { AbortGroups } from "./abort_groups.ts";
import type { SubmitOptions } from "./api.ts";
import { bytesOf } from "./content.ts";
import { AlephError } from "./errors.ts";
import type { Seal } from "./sealing.ts";
import { MAX_UNSENT_BYTES, type Submitter } from "./submitter.ts";

const OWN_KEY_BYTES = 20;

export class SealingQueue {
  readonly #aborts = new AbortGroups<(reason: unknown) => void>((abort, reason) => abort(reason));
  #last: Promise<void> = Promise.resolve();
  #weight = 0;

  constructor(
    readonly submitter: Submitter,
    readonly sealer: () => Promise<Seal>,
    readonly ordered: boolean,
    readonly closing: AbortSignal,
  ) {}

  submit(data: Uint8Array | string, options: SubmitOptions | undefined): Promise<number> {
    const sealed = options?.sealed ?? false;
    return sealed === false && !(this.ordered && this.#weight > 0)
      ? this.submitter.submit(data, options?.key, options?.signal)
      : this.#enqueue(data, { ...options, sealed });
  }

  ready(): Promise<void> {
    const { submitter } = this;
    return this.#weight > 0 ? this.#last.then(() => submitter.ready()) : submitter.ready();
  }

  #enqueue(given: Uint8Array | string, options: SubmitOptions): Promise<number> {
    return new Promise((resolve, reject) => {
      const { sealed, signal, key: givenKey = secureRandom(OWN_KEY_BYTES) } = options;
      const { crypto, maxTransactionBytes } = this.submitter.context.committee;
      if (typeof sealed !== "boolean") throw new AlephError("invalid", "sealed is true or false");
      for (const it of [this.closing, signal]) it?.throwIfAborted();
      // The caller may use its buffers again at once.
      const key = new Uint8Array(fitKey(crypto, bytesOf("key", givenKey)));
      const data = new Uint8Array(bytesOf("data", given));
      if (sealed && data.length + SEALING_BYTES > maxTransactionBytes) {
        const size = `${data.length} bytes, and ${SEALING_BYTES} for sealing,`;
        const message = `a transaction of ${size} is above the limit of ${maxTransactionBytes}`;
        throw new AlephError("too-large", message);
      }
      if (this.#weight >= MAX_UNSENT_BYTES) {
        const remedy = "await ready() before each submit";
        throw new AlephError(
          "queue-full",
          `${MAX_UNSENT_BYTES / MiB} MiB wait to be sealed; ${remedy}`,
        );
      }
      const weight = key.length + data.length + TRANSACTION_WEIGHT_BYTES;
      this.#weight += weight;
      if (signal) this.#aborts.add(signal, reject);
      // Asked now, so that all who wait share one answer, or one failure.
      const sealer = sealed ? this.sealer() : undefined;
      sealer?.catch(() => {});
      this.#last = this.#last.then(async () => {
        try {
          const seal = await sealer;
          if (seal && !this.closing.aborted) await pause(0);
          for (const it of [this.closing, signal]) it?.throwIfAborted();
          resolve(this.submitter.submit(seal?.({ key, data }) ?? data, key, signal));
        } catch (error) {
          if (this.ordered && Object(error).code === "unavailable") this.submitter.close(error);
          reject(error);
        }
        this.#weight -= weight;
        if (signal) this.#aborts.delete(signal, reject);
      });
    });
  }
}
