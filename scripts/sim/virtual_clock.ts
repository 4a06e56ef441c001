import type { Clock } from "../../actors/ports.ts";

export const GENESIS_SECONDS = 1_800_000_000;
/** More than the longest chain of promises between a worker's answer and the actor that awaits it. */
const PROMISE_HOPS = 24;

interface Event {
  readonly atMs: number;
  readonly sequence: number;
  run: (() => void) | undefined;
}

function isBefore(a: Event, b: Event): boolean {
  return (a.atMs - b.atMs || a.sequence - b.sequence) < 0;
}

/** Time that moves only from one scheduled event to the next. */
export class VirtualClock implements Clock {
  readonly #heap: Event[] = [];
  #nowMs = 0;
  #sequence = 0;
  #promisesResolved = false;

  nowMs(): number {
    return GENESIS_SECONDS * 1000 + this.#nowMs;
  }

  elapsedMs(): number {
    return this.#nowMs;
  }

  setTimeout(run: () => void, delayMs: number): unknown {
    const event = { atMs: this.#nowMs + delayMs, sequence: this.#sequence++, run };
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && isBefore(event, heap[at - 1 >> 1]!); at = at - 1 >> 1) {
      heap[at] = heap[at - 1 >> 1]!;
    }
    heap[at] = event;
    return event;
  }

  clearTimeout(timer: unknown): void {
    (timer as Event).run = undefined;
  }

  defer(run: () => void): void {
    this.setTimeout(run, 0);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) =>
      this.setTimeout(() => {
        this.#promisesResolved = true;
        resolve();
      }, delayMs)
    );
  }

  /** Runs events until the condition holds, which it gives, or until the time is up. */
  async runUntil(condition: () => boolean, limitMs: number): Promise<boolean> {
    const endMs = this.#nowMs + limitMs;
    while (true) {
      for (let hops = 0; hops < PROMISE_HOPS; hops++) await undefined;
      if (condition()) return true;
      if ((this.#heap[0]?.atMs ?? Infinity) > endMs) break;
      // The condition is tested once a virtual millisecond: it costs more than most events.
      const pauseMs = Math.min(endMs, this.#heap[0]!.atMs + 1);
      this.#promisesResolved = false;
      while (!this.#promisesResolved && (this.#heap[0]?.atMs ?? Infinity) <= pauseMs) {
        const event = this.#pop();
        this.#nowMs = event.atMs;
        event.run?.();
      }
    }
    this.#nowMs = endMs;
    return false;
  }

  #pop(): Event {
    const heap = this.#heap;
    const first = heap[0]!;
    const last = heap.pop()!;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1]!, heap[child]!)) child++;
      if (!isBefore(heap[child]!, last)) break;
      heap[at] = heap[child]!;
    }
    if (heap.length > 0) heap[at] = last;
    return first;
  }
}
