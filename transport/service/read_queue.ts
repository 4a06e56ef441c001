import { Refusal } from "../../actors/api.ts";
import { TokenBucket } from "../../actors/runtime/token_bucket.ts";
import { KiB } from "../../protocol/bytes.ts";
import { systemClock } from "../memory/web_ports.ts";

export const MAX_QUEUED_READS = 256;
/** Reads get a quarter of the validator's thread, in milliseconds. */
const READ_TIME = { perSecond: 250, burst: 25 };
/** An answer also costs by its size, which holds reads to about 32 MiB a second. */
const BYTES_PER_MS = 128 * KiB;
const RECHECK_MS = 5;

/** Runs reads of the log in their order of arrival, within a budget that leaves ordering its time. */
export class ReadQueue {
  readonly #budget = new TokenBucket(systemClock, READ_TIME);
  readonly #queue: (() => void)[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  #closed = false;

  run(read: () => Uint8Array): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      if (this.#queue.length >= MAX_QUEUED_READS) {
        throw new Refusal("rate-limited", `${MAX_QUEUED_READS} reads are queued already`);
      }
      this.#queue.push(() => {
        const startMs = performance.now();
        try {
          if (this.#closed) throw new Refusal("unavailable", "the validator is stopping");
          const bytes = read();
          this.#budget.take(Math.max(performance.now() - startMs, bytes.length / BYTES_PER_MS));
          resolve(bytes);
        } catch (error) {
          this.#budget.take(performance.now() - startMs);
          reject(error);
        }
      });
      if (this.#timer === undefined) this.#drain();
    });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.#drain();
  }

  #drain(): void {
    while (this.#queue.length > 0 && (this.#closed || !this.#budget.empty)) this.#queue.shift()!();
    this.#timer = this.#queue.length > 0 ? setTimeout(() => this.#drain(), RECHECK_MS) : undefined;
  }
}
