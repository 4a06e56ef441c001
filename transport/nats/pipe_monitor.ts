// Tells a narrow link from a dead one. A server answers PINGs in turn, so each PONG proves that all
// that was sent before the PING has arrived, and so has all that the server had said by then.
import { KiB, MiB } from "../../protocol/bytes.ts";
import { whenOverdue } from "../timing/pause.ts";
import { Throughput } from "../timing/throughput.ts";

/** Time is counted in ticks, so that a pause of this process is not blamed on the link. */
const TICK_MS = 1000;
const SILENCE_MS = 4000;
/** A link that is dead one way may still bring heartbeats. Only real data excuses a late PONG. */
const UNANSWERED_MS = 10_000;
const EXCUSING_BYTES_PER_MS = 8;
/** A PING follows so much data, so that a long upload is answered all along. */
const PING_AFTER_BYTES = 64 * KiB;
const MAX_OPEN_PINGS = 16_384;
const MIN_ROOM_BYTES = MiB;
/** Bounds this process's own memory for what waits to go out. */
const MAX_BACKLOG_BYTES = 64 * MiB;

interface Ping {
  /** What had been sent before it. */
  readonly sentBytes: number;
  answered(): void;
}

export interface PipeMonitorOptions {
  /** How much may have to arrive before any of it is seen. */
  readonly hiddenBytes: number;
  /** Sends what the client has gathered. */
  flush(): void;
  ping(onPong: () => void): void;
  onDead(): void;
}

export class PipeMonitor {
  readonly up: Throughput = new Throughput();
  readonly down: Throughput = new Throughput();
  /** Told the size of whatever arrives. */
  onBytes: ((count: number) => void) | undefined;
  readonly #pings: Ping[] = [];
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #sentBytes = 0;
  #silentMs = 0;
  #unansweredMs = 0;
  #isClosed = false;

  constructor(readonly options: PipeMonitorOptions) {}

  /** Sent, and not known to have arrived. */
  get backlogBytes(): number {
    return this.#sentBytes - this.up.totalBytes;
  }

  /** Whether more than about two seconds of data wait to go out. */
  get isCongested(): boolean {
    return this.backlogBytes > Math.max(MIN_ROOM_BYTES, 2 * this.up.bytesPerSecond);
  }

  /** Whatever may be lost must now be dropped. */
  get isFull(): boolean {
    return this.backlogBytes > MAX_BACKLOG_BYTES;
  }

  sent(bytes: number): void {
    this.#sentBytes += bytes;
    const pingedBytes = this.#pings.at(-1)?.sentBytes ?? this.up.totalBytes;
    if (this.#sentBytes - pingedBytes >= PING_AFTER_BYTES) this.drained();
  }

  received(bytes: number): void {
    this.down.add(bytes);
    this.onBytes?.(bytes);
    this.#silentMs = 0;
    this.#unansweredMs = Math.max(0, this.#unansweredMs - bytes / EXCUSING_BYTES_PER_MS);
  }

  /** Resolves once all that is now on its way has arrived, or the connection has ended. */
  readonly drained = (): Promise<void> =>
    new Promise((answered) => {
      if (this.#pings.length >= MAX_OPEN_PINGS) this.options.onDead();
      if (this.#isClosed) return answered();
      this.options.flush();
      this.#pings.push({ sentBytes: this.#sentBytes, answered });
      this.options.ping(() => {
        const ping = this.#pings.shift();
        if (ping) this.up.add(ping.sentBytes - this.up.totalBytes);
        this.#unansweredMs = 0;
        ping?.answered();
      });
    });

  /** A timer that stands still while data is in the way. Gives the way to cancel it. */
  after(waitMs: number, callback: () => void): () => void {
    return whenOverdue(this.drained, waitMs, callback);
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#timer);
    for (const { answered } of this.#pings.splice(0)) answered();
  }

  #tick(): void {
    const [oldest] = this.#pings;
    if (!oldest) {
      this.#silentMs = 0;
      return void this.drained();
    }
    // A server says nothing while one long message is coming in.
    const allowanceMs = this.up.allowanceMs(oldest.sentBytes - this.up.totalBytes) +
      this.down.allowanceMs(this.options.hiddenBytes);
    this.#silentMs += TICK_MS;
    this.#unansweredMs += TICK_MS;
    if (
      this.#silentMs >= SILENCE_MS + allowanceMs ||
      this.#unansweredMs >= UNANSWERED_MS + allowanceMs
    ) this.options.onDead();
  }
}
