import { MiB } from "../../protocol/bytes.ts";

const MIN_BYTES = MiB;

/**
 * How much may be in flight, found as TCP finds it. A burst that a network cannot order within the
 * client's patience would be sent to a second validator too, and the copies would slow it further.
 */
export class SendWindow {
  #limitBytes = MIN_BYTES;
  #openBytes = 0;

  get hasRoom(): boolean {
    return this.#openBytes < this.#limitBytes;
  }

  sent(bytes: number): void {
    this.#openBytes += bytes;
  }

  /** `lateness` is the time that it took, as a share of the client's patience. */
  ended(bytes: number, lateness: number): void {
    // A limit that is not being reached has not been tested, and falls back.
    const isUsed = 2 * this.#openBytes >= this.#limitBytes;
    this.#openBytes -= bytes;
    if (!isUsed || lateness > 1) this.#limitBytes = Math.max(MIN_BYTES, this.#limitBytes - bytes);
    else if (lateness < 0.5) this.#limitBytes += bytes;
  }
}
