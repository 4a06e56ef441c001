// Keeps HTTP from using up the descriptors and the memory that ordering needs. Requests can hold
// only four in five connections. So there is always an idle one to close for a newcomer, and
// monitoring, which is answered at once and is not counted, always gets in.
import type { Socket } from "node:net";
import { Refusal } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";

const MAX_CONNECTIONS = 5120;
const MIN_CONNECTIONS = 16;
/**
 * Deno accepts up to 128 connections before it tells of the first, and never accepts again once that
 * has used up the descriptors. The rest is for open files, the bus and the runtime.
 */
const RESERVED_DESCRIPTORS = 128 + 112;
const MAX_PIPELINED = 32;
/** Of the bodies of open requests, and of answers that their clients have not read yet. */
const MAX_HELD_BYTES = 256 * MiB;

/** A request's place among those that are open. */
export interface Seat {
  /** Aborts when the seat is left, or its connection closes. */
  readonly signal: AbortSignal;
  /** Counts bytes that are kept until then. It throws if there is no room for them. */
  hold(bytes: number): void;
  leave(): void;
}

export class Connections {
  readonly maxConnections: number;
  readonly maxRequests: number;
  readonly #seats = new Map<Socket, Set<Seat>>();
  /** Those without a seat, the longest idle first. */
  readonly #idle = new Set<Socket>();
  readonly #unanswered = new WeakMap<Socket, number>();
  #requests = 0;
  #heldBytes = 0;

  constructor(descriptors: number) {
    const spare = Math.min(Math.floor(descriptors / 2), descriptors - RESERVED_DESCRIPTORS);
    this.maxConnections = Math.max(MIN_CONNECTIONS, Math.min(MAX_CONNECTIONS, spare));
    this.maxRequests = Math.floor(this.maxConnections * 4 / 5);
  }

  accept(socket: Socket): void {
    const [oldest] = this.#idle;
    if (oldest && this.#seats.size >= this.maxConnections) this.#drop(oldest);
    this.#seats.set(socket, new Set());
    this.#idle.add(socket);
    socket.once("close", () => this.#drop(socket));
  }

  /** Notes a request, until `answered` is called. It closes a connection that has too many. */
  asked(socket: Socket): { answered(): void } {
    const count = (change: number): number => {
      const unanswered = (this.#unanswered.get(socket) ?? 0) + change;
      this.#unanswered.set(socket, unanswered);
      return unanswered;
    };
    if (count(1) > MAX_PIPELINED) this.#drop(socket);
    if (this.#idle.delete(socket)) this.#idle.add(socket);
    return { answered: () => void count(-1) };
  }

  seat(socket: Socket): Seat {
    const seats = this.#seats.get(socket);
    if (!seats) throw new Refusal("unavailable", "the connection has closed");
    if (this.#requests >= this.maxRequests) {
      throw new Refusal("queue-full", `${this.maxRequests} requests are open already`);
    }
    const left = new AbortController();
    let held = 0;
    const seat: Seat = {
      signal: left.signal,
      hold: (bytes) => {
        if (left.signal.aborted) return;
        if (this.#heldBytes + bytes > MAX_HELD_BYTES) {
          throw new Refusal("queue-full", `open requests hold ${MAX_HELD_BYTES / MiB} MiB already`);
        }
        held += bytes;
        this.#heldBytes += bytes;
      },
      leave: () => {
        if (!seats.delete(seat)) return;
        this.#requests--;
        this.#heldBytes -= held;
        if (seats.size === 0 && this.#seats.has(socket)) this.#idle.add(socket);
        left.abort();
      },
    };
    seats.add(seat);
    this.#requests++;
    this.#idle.delete(socket);
    return seat;
  }

  close(): void {
    for (const socket of this.#seats.keys()) this.#drop(socket);
  }

  #drop(socket: Socket): void {
    const seats = this.#seats.get(socket) ?? [];
    this.#seats.delete(socket);
    this.#idle.delete(socket);
    for (const seat of seats) seat.leave();
    socket.destroy();
  }
}
