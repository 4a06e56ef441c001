import { KiB, MiB } from "../../protocol/bytes.ts";

/** Over a link it starts at the first, which 1 Mbit/s carries in half a second. */
const [MIN_BYTES, USUAL_BYTES] = [64 * KiB, MiB];
const MIN_LATE_MS = 1000;

/**
 * How much may be in flight, found as TCP finds it: by the delay that a queue adds. A burst that
 * cannot be ordered within the client's patience would be sent to a second validator too, and the
 * copies would slow it further.
 */
export class SendWindow {
  readonly #minBytes: number;
  #limitBytes: number;
  #openBytes = 0;
  /** What an answer takes with no queue ahead of it. */
  #bestMs = Infinity;

  constructor(readonly hasLink: boolean = false, readonly maxBytes: number = Infinity) {
    this.#limitBytes = this.#minBytes = hasLink ? MIN_BYTES : USUAL_BYTES;
  }

  get hasRoom(): boolean {
    return this.#openBytes < this.#limitBytes;
  }

  /** The most to send at once. With two in flight, the link is busy while one is being ordered. */
  get flightBytes(): number {
    return this.hasLink ? this.#limitBytes / 2 : Infinity;
  }

  /** Gives the function to call with the time that it took. */
  sent(bytes: number): (tookMs: number) => void {
    const isUnqueued = this.#limitBytes === this.#minBytes;
    this.#openBytes += bytes;
    return (tookMs) => {
      const lateness = tookMs / Math.max(MIN_LATE_MS, 4 * Math.min(this.#bestMs, tookMs));
      this.#bestMs = isUnqueued ? tookMs : Math.min(this.#bestMs, tookMs);
      this.#ended(bytes, lateness);
    };
  }

  #ended(bytes: number, lateness: number): void {
    const limit = this.#limitBytes;
    const isUsed = 2 * this.#openBytes >= limit;
    this.#openBytes -= bytes;
    if (lateness > 1) this.#limitBytes = Math.max(this.#minBytes, limit - bytes);
    // A limit that is not being reached has not been tested, and falls back.
    else if (!isUsed) this.#limitBytes = Math.max(Math.min(limit, USUAL_BYTES), limit - bytes);
    else if (lateness < 0.5) this.#limitBytes = Math.min(this.maxBytes, limit + bytes);
  }
}
