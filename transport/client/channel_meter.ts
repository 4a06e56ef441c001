// The client's own link, as measured. It sizes what is asked for, and keeps the wait for an answer
// from running while that answer, or its request, is still on the way.
import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB } from "../../protocol/bytes.ts";
import { pause, scoped, whenOverdue } from "../timing/pause.ts";
import { Throughput } from "../timing/throughput.ts";

/** What a round trip may take on a link that carries nothing. */
const ROUND_TRIP_MS = 500;
/** No more than this excuses a late answer, since a liar can send junk for ever. */
const MAX_EXCUSING_BYTES = 2 * MAX_ENVELOPE_BYTES;
const MIN_READ_BYTES = 64 * KiB;
const READ_SECONDS = 2;

export class ChannelMeter {
  /** The channel adds whatever arrives. */
  readonly down: Throughput = new Throughput();
  /** How much may have to arrive before the channel sees any of it. */
  hiddenBytes = 0;
  readonly #up = new Throughput();
  #openBytes = 0;

  /** `drained` resolves once all that is on its way to or from a validator has arrived. */
  constructor(readonly drained: (validator: number) => Promise<unknown>) {}

  /** How much each of so many readers should ask for at once. */
  readBytes(readers: number): number {
    return Math.max(MIN_READ_BYTES, Math.floor(READ_SECONDS * this.down.bytesPerSecond / readers));
  }

  /** Counts a request of this size as being on its way until it ends. */
  async carry<T>(bytes: number, answer: Promise<T>): Promise<T> {
    this.#openBytes += bytes;
    try {
      const value = await answer;
      this.#up.add(bytes);
      return value;
    } finally {
      this.#openBytes -= bytes;
    }
  }

  /** Calls back once the validator has had `waitMs` to answer. Gives the way to cancel that. */
  after(validator: number, waitMs: number, callback: () => void): () => void {
    const [startMs, startBytes] = [performance.now(), this.down.totalBytes];
    let uploadMs: number | undefined;
    // The server may be the liar's own, so it is believed only as far as the bytes bear it out.
    const drained = (signal: AbortSignal): Promise<void> =>
      scoped(signal, async (scope) => {
        uploadMs ??= this.#up.allowanceMs(this.#openBytes);
        this.drained(validator).then(() => scope.abort());
        while (!scope.signal.aborted) {
          const bytes = Math.min(
            MAX_EXCUSING_BYTES,
            this.down.totalBytes - startBytes + this.hiddenBytes,
          );
          const limitMs = waitMs + ROUND_TRIP_MS + uploadMs + this.down.allowanceMs(bytes);
          const leftMs = startMs + limitMs - performance.now();
          if (leftMs <= 0) return;
          await pause(Math.ceil(leftMs), scope.signal);
        }
      });
    return whenOverdue(drained, waitMs, callback);
  }
}
