// Links with bandwidth. Each validator's uplink carries a copy of an envelope for every reader.
import { MiB } from "../../protocol/bytes.ts";
import type { VirtualClock } from "./virtual_clock.ts";
import type { Carrier, Machine, World } from "./world.ts";

/** What an outbox on the real bus keeps for a reader that is behind. */
const QUEUE_BYTES = 32 * MiB;
const QUEUE_MS = 10_000;
/** The bus's own headers. */
const FRAMING_BYTES = 100;

/** In Mbit/s, for each validator. A direction without a rate has no limit. */
export interface Bandwidth {
  readonly up?: number | undefined;
  readonly down?: number | undefined;
}

export function bytesPerMs(mbitPerSecond: number): number {
  return mbitPerSecond * 125;
}

interface Parcel {
  readonly bytes: number;
  readonly sinceMs: number;
  readonly arrive: () => void;
}

/** One peer's connection: the parcel on the wire, and those behind it. */
interface Connection {
  current: Parcel;
  bytesLeft: number;
  readonly queue: Parcel[];
  queuedBytes: number;
}

/** First in, first out for each peer. Busy peers share the rate equally, as TCP connections do. */
class Wire {
  readonly #busy = new Map<Machine, Connection>();
  #updatedMs = 0;
  #timer: unknown;

  constructor(readonly clock: VirtualClock, readonly bytesPerMs: number) {}

  send(peer: Machine, bytes: number, arrive: () => void): void {
    this.#advance();
    const parcel = { bytes, sinceMs: this.clock.elapsedMs(), arrive };
    const connection = this.#busy.get(peer);
    if (connection) {
      connection.queue.push(parcel);
      connection.queuedBytes += bytes;
      this.#discard(connection);
    } else this.#busy.set(peer, { current: parcel, bytesLeft: bytes, queue: [], queuedBytes: 0 });
    this.#schedule();
  }

  #advance(): void {
    const nowMs = this.clock.elapsedMs();
    const share = (nowMs - this.#updatedMs) * this.bytesPerMs / this.#busy.size;
    this.#updatedMs = nowMs;
    for (const connection of this.#busy.values()) connection.bytesLeft -= share;
  }

  #discard(connection: Connection): void {
    const { queue } = connection;
    const oldestMs = this.clock.elapsedMs() - QUEUE_MS;
    while (queue[0] && (connection.queuedBytes > QUEUE_BYTES || queue[0].sinceMs < oldestMs)) {
      connection.queuedBytes -= queue.shift()!.bytes;
    }
  }

  #schedule(): void {
    if (this.#timer) this.clock.clearTimeout(this.#timer);
    if (this.#busy.size === 0) return;
    const least = Math.min(...[...this.#busy.values()].map(({ bytesLeft }) => bytesLeft));
    const delayMs = Math.max(0, least) * this.#busy.size / this.bytesPerMs;
    this.#timer = this.clock.setTimeout(() => this.#finish(), delayMs);
  }

  #finish(): void {
    this.#advance();
    for (const [peer, connection] of this.#busy) {
      if (connection.bytesLeft >= 1) continue;
      this.clock.defer(connection.current.arrive);
      this.#discard(connection);
      const next = connection.queue.shift();
      if (next) {
        connection.queuedBytes -= next.bytes;
        [connection.current, connection.bytesLeft] = [next, next.bytes];
      } else this.#busy.delete(peer);
    }
    this.#schedule();
  }
}

/** Puts the sender's uplink before a carrier, and the receiver's downlink after it. */
export function overWires(
  { clock }: World,
  bandwidthOf: (machine: Machine) => Bandwidth,
  carrier: Carrier,
): Carrier {
  const wires = { up: new Map<Machine, Wire>(), down: new Map<Machine, Wire>() };
  function cross(
    direction: keyof Bandwidth,
    [owner, peer]: readonly [Machine, Machine],
    envelope: Uint8Array,
    arrive: () => void,
  ): void {
    const rate = bandwidthOf(owner)[direction];
    if (rate === undefined) return arrive();
    if (!wires[direction].has(owner)) {
      wires[direction].set(owner, new Wire(clock, bytesPerMs(rate)));
    }
    wires[direction].get(owner)!.send(peer, envelope.length + FRAMING_BYTES, arrive);
  }
  return (from, to, envelope, deliver) => {
    // Nothing is sent to a reader that is not connected.
    if (!to.listener) return;
    const down = (): void => cross("down", [to, from], envelope, deliver);
    cross("up", [from, to], envelope, () => carrier(from, to, envelope, down));
  };
}
