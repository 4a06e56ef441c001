import { type AnyActorRef, createActor } from "xstate";
import { messageOf } from "../../protocol/errors.ts";
import type { Counters } from "../api.ts";
import type { Disk, Ports } from "../ports.ts";
import { Dispatcher } from "./dispatcher.ts";
import { haltOnFailure } from "./halt.ts";
import {
  type ChildSpec,
  stopDescendants,
  type SupervisedState,
  supervisor,
} from "./supervisor_chart.ts";

export interface RootState extends SupervisedState {
  readonly closed: boolean;
  /** Ends a burst. */
  settle(): void;
}

export interface RootPlan<State> {
  readonly id: "validator" | "follower";
  readonly ports: Pick<Ports, "disk" | "clock" | "logger">;
  readonly children: Readonly<Record<string, ChildSpec<State>>>;
  open(disk: Disk, dispatcher: Dispatcher, counters: Counters): State;
}

function zeroCounters(): Counters {
  return {
    unitsCreated: 0,
    unitsAdmitted: 0,
    heads: 0,
    headRounds: 0,
    secrets: 0,
    transactionsProposed: 0,
    transactionsForwarded: 0,
    transactionsOrdered: 0,
    duplicatesDropped: 0,
    bytesOrdered: 0,
    blocksCopied: 0,
    skips: 0,
    envelopesSent: 0,
    bytesSent: 0,
    envelopesReceived: 0,
    bytesReceived: 0,
    messagesRejected: 0,
    requestsOverBudget: 0,
    flushes: 0,
    restarts: 0,
  };
}

/** The root supervisor, from start to stop. */
export class Root<State extends RootState> {
  readonly counters: Counters = zeroCounters();
  readonly watchers: Set<() => void> = new Set();
  readonly actor: AnyActorRef;
  readonly stopped: Promise<void>;
  running = true;
  /** It is closed while the actors restart, and once they have stopped. */
  state: State;
  readonly #dispatcher: Dispatcher;
  #finish!: (error?: unknown) => void;

  constructor(readonly plan: RootPlan<State>) {
    const { id, ports, children } = plan;
    this.stopped = new Promise((resolve, reject) => {
      this.#finish = (error) => error === undefined ? resolve() : reject(error);
    });
    // A caller need not watch for the failure to be handled: it is logged.
    this.stopped.catch(() => {});
    // The failed call throws into the actor that made it. That must unwind before the tree stops.
    const disk = haltOnFailure(ports.disk, (error) => {
      this.#dispatcher.stop();
      ports.clock.defer(() => this.actor && this.stop(error));
    });
    this.#dispatcher = new Dispatcher(
      ports.clock,
      () => this.#settle(),
      (error) => this.stop(error),
    );
    this.state = plan.open(disk, this.#dispatcher, this.counters);
    const open = (): State =>
      this.state.closed
        ? this.state = plan.open(disk, this.#dispatcher, this.counters)
        : this.state;
    this.actor = createActor(supervisor, {
      id,
      input: {
        children,
        open,
        clock: ports.clock,
        logger: ports.logger,
        counters: this.counters,
      },
      clock: this.#dispatcher.timers,
    });
    this.actor.subscribe({ error: (error) => this.stop(error) });
    this.actor.start();
  }

  stop(error?: unknown): void {
    if (!this.running) return;
    this.running = false;
    this.#dispatcher.stop();
    this.state.close();
    stopDescendants(this.actor);
    this.actor.stop();
    if (error !== undefined) {
      this.plan.ports.logger("error", `the ${this.plan.id} has stopped`, {
        cause: messageOf(error),
      });
    }
    this.#finish(error);
    this.#notify();
  }

  #settle(): void {
    this.state.settle();
    this.#notify();
  }

  #notify(): void {
    for (const watcher of [...this.watchers]) watcher();
  }
}
