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

export type Sender<Events extends Record<keyof Events, EventObject>> = Pick<
  Mail<Events>,
  "post" | "notify" | "postTo"
>;

/** The addresses of one supervisor's children. Mail for an actor that is down is dropped. */
export class Mail<Events extends Record<keyof Events, EventObject>> {
  readonly actors: Map<string, AnyActorRef> = new Map();
  readonly #notified = new Map<string, EventObject>();
  #closed = false;

  /** `isBarred` is asked as each peer's message comes up, so one envelope cannot outrun a budget. */
  constructor(readonly dispatcher: Dispatcher, readonly isBarred: (peer: number) => boolean) {}

  post<Name extends keyof Events & string>(name: Name, event: Events[Name]): void {
    this.dispatcher.enqueue(() => this.#deliver(this.actors.get(name), event));
  }

  /** As `post`, for a constant: while it is on its way to an actor, it is not sent there again. */
  notify<Name extends keyof Events & string>(name: Name, event: Events[Name]): void {
    if (this.#notified.get(name) === event) return;
    this.#notified.set(name, event);
    this.dispatcher.enqueue(() => {
      this.#notified.delete(name);
      this.#deliver(this.actors.get(name), event);
    });
  }

  /** As `post`, for an actor that a child has spawned. */
  postTo<Event extends EventObject>(
    actor: (AnyActorRef & { send(event: Event): void }) | undefined,
    event: Event,
  ): void {
    this.dispatcher.enqueue(() => this.#deliver(actor, event));
  }

  close(): void {
    this.#closed = true;
  }

  #deliver(actor: AnyActorRef | undefined, event: EventObject): void {
    if (this.#closed || ("from" in event && this.isBarred(event.from as number))) return;
    if (actor?.getSnapshot().status === "active") actor.send(event);
  }
}
