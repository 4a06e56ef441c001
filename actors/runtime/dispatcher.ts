import type { AnyActorRef, EventObject } from "xstate";
import type { Clock } from "../ports.ts";

interface Timer {
  handle: unknown;
  cancelled: boolean;
}

/**
 * Runs a validator's actors in bursts. Within a burst events are handled one after another, never
 * one inside another. At its end `settle` flushes and sends, so one flush serves the whole burst.
 */
export class Dispatcher {
  #jobs: (() => void)[] = [];
  #scheduled = false;
  #stopped = false;

  constructor(
    readonly clock: Clock,
    readonly settle: () => void,
    readonly fail: (error: unknown) => void,
  ) {}

  /** xstate's clock: delayed events wait their turn like any other. */
  readonly timers: {
    setTimeout(job: () => void, ms: number): Timer;
    clearTimeout(t: Timer): void;
  } = {
    setTimeout: (job, delayMs) => {
      const timer: Timer = {
        cancelled: false,
        handle: this.clock.setTimeout(() => this.enqueue(() => timer.cancelled || job()), delayMs),
      };
      return timer;
    },
    clearTimeout: (timer) => {
      timer.cancelled = true;
      this.clock.clearTimeout(timer.handle);
    },
  };

  enqueue(job: () => void): void {
    if (this.#stopped) return;
    this.#jobs.push(job);
    this.wake();
  }

  /** Makes sure that `settle` runs soon. */
  wake(): void {
    if (this.#scheduled || this.#stopped) return;
    this.#scheduled = true;
    this.clock.defer(() => this.#burst());
  }

  stop(): void {
    this.#stopped = true;
    this.#jobs = [];
  }

  #burst(): void {
    try {
      while (this.#jobs.length > 0) {
        const jobs = this.#jobs;
        this.#jobs = [];
        for (const job of jobs) if (!this.#stopped) job();
      }
      this.#scheduled = false;
      if (!this.#stopped) this.settle();
    } catch (error) {
      this.fail(error);
    }
  }
}

/** Sends an event, unless the actor has finished or failed. */
export function tell<E extends EventObject>(actor: AnyActorRef | undefined, event: E): void {
  if (actor?.getSnapshot().status === "active") actor.send(event);
}

/** The addresses of one supervisor's children. Mail for an actor that is down is dropped. */
export class Mail<Events extends Record<keyof Events, EventObject>> {
  readonly actors: Map<string, AnyActorRef> = new Map();
  #closed = false;

  constructor(readonly dispatcher: Dispatcher) {}

  post<Name extends keyof Events & string>(name: Name, event: Events[Name]): void {
    this.later(() => tell(this.actors.get(name), event));
  }

  /** Runs a job after the events that are already queued, unless the actors have stopped by then. */
  later(job: () => void): void {
    this.dispatcher.enqueue(() => this.#closed || job());
  }

  close(): void {
    this.#closed = true;
  }
}
