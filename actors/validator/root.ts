import { type AnyActorRef, createActor } from "xstate";
import { messageOf } from "../../protocol/errors.ts";
import type { Counters, ValidatorPlan } from "../api.ts";
import { beacon } from "../beacon/beacon_chart.ts";
import { catchUp } from "../catch_up/catch_up_chart.ts";
import { closer } from "../closer/closer_chart.ts";
import { ledger } from "../ledger/ledger_chart.ts";
import { link } from "../link/link_chart.ts";
import { member } from "../member/member_chart.ts";
import { mempool } from "../mempool/mempool_chart.ts";
import { Dispatcher } from "../runtime/dispatcher.ts";
import { haltOnFailure } from "../runtime/halt.ts";
import { child, type ChildSpec, stopDescendants, supervisor } from "../runtime/supervisor_chart.ts";
import { skip } from "../skip/skip_chart.ts";
import { ValidatorState } from "./state.ts";

/** Actors that write the log, the journal or the pool take the others down with them. */
const VALIDATOR_CHILDREN: Readonly<Record<string, ChildSpec<ValidatorState>>> = {
  link: child(link, "alone"),
  ledger: child(ledger, "all"),
  catchUp: child(catchUp, "all"),
  skip: child(skip, "all"),
  mempool: child(mempool, "all"),
  beacon: child(beacon, "alone"),
  closer: child(closer, "all"),
  member: child(member, "all"),
};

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
export class Root {
  readonly counters: Counters = zeroCounters();
  readonly watchers: Set<() => void> = new Set();
  readonly actor: AnyActorRef;
  readonly stopped: Promise<void>;
  running = true;
  /** It is closed while the actors restart, and once they have stopped. */
  state: ValidatorState;
  readonly #dispatcher: Dispatcher;
  #finish!: (error?: unknown) => void;

  constructor(given: ValidatorPlan) {
    const { ports } = given;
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
    const options = { ...given, ports: { ...ports, disk } };
    this.#dispatcher = new Dispatcher(
      ports.clock,
      () => this.#settle(),
      (error) => this.stop(error),
    );
    this.state = new ValidatorState(options, this.#dispatcher, this.counters);
    const open = (): ValidatorState =>
      this.state.closed
        ? this.state = new ValidatorState(options, this.#dispatcher, this.counters)
        : this.state;
    this.actor = createActor(supervisor, {
      id: "validator",
      input: {
        children: VALIDATOR_CHILDREN,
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
      this.state.logger("error", "the validator has stopped", { cause: messageOf(error) });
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
