import { KiB } from "../../protocol/bytes.ts";

/** A link is never taken to be slower than this: half of 1 Mbit/s. */
const FLOOR_BYTES_PER_SECOND = 64 * KiB;
/** A second with less traffic than this says nothing about the link. */
const TELLING_BYTES = 16 * KiB;
const DECAY = 0.75;
/** Others may take this much more of a link than they did when it was measured. */
const MARGIN = 4;

/** What one direction of a link has been seen to carry. It may well be able to carry more. */
export class Throughput {
  totalBytes = 0;
  #earlierBytes = 0;
  #secondBytes = 0;
  #secondEndMs = 0;

  /** Bytes that did pass within one second. A burst's own speed would promise too much. */
  get bytesPerSecond(): number {
    return Math.max(this.#earlierBytes, this.#secondBytes);
  }

  add(bytes: number): void {
    const nowMs = performance.now();
    if (nowMs >= this.#secondEndMs) {
      const decay = this.#secondBytes < TELLING_BYTES ? 1 : DECAY;
      this.#earlierBytes = Math.max(this.#secondBytes, Math.floor(decay * this.#earlierBytes));
      [this.#secondBytes, this.#secondEndMs] = [0, nowMs + 1000];
    }
    this.#secondBytes += bytes;
    this.totalBytes += bytes;
  }

  /** The longest that so many bytes should take. */
  allowanceMs(bytes: number): number {
    return 1000 * bytes / Math.max(FLOOR_BYTES_PER_SECOND, this.bytesPerSecond / MARGIN);
  }
}
