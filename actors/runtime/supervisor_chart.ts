// Supervision as in Erlang, which xstate lacks.
import {
  type AnyActorRef,
  type AnyStateMachine,
  assign,
  enqueueActions,
  type ErrorActorEvent,
  type InputFrom,
  setup,
} from "xstate";
import { messageOf } from "../../protocol/errors.ts";
import type { Counters } from "../api.ts";
import type { Clock, Logger } from "../ports.ts";
import { isFatal } from "./halt.ts";

/** More failures than this within the period, and the supervisor fails too. */
export const MAX_RESTARTS = 5;
const RESTART_PERIOD_MS = 60_000;
const FIRST_BACKOFF_MS = 50;

/** `alone` is Erlang's one_for_one. `all` is one_for_all: the shared state is opened again. */
type Restart = "alone" | "all";

export interface ChildSpec<Input = never> {
  readonly machine: AnyStateMachine;
  readonly restart: Restart;
  /** Never set. It has the compiler check that the shared state is an input for this chart. */
  readonly takes?: (input: Input) => void;
}

export function child<M extends AnyStateMachine>(
  machine: M,
  restart: Restart,
): ChildSpec<InputFrom<M>> {
  return { machine, restart };
}

/** The state that a supervisor's children share. Each child's input type names its part of it. */
export interface SupervisedState {
  readonly mail: { readonly actors: Map<string, AnyActorRef> };
  close(): void;
}

export interface Plan {
  readonly children: Readonly<Record<string, ChildSpec>>;
  /** Builds the shared state from disk. */
  open(): SupervisedState;
  readonly clock: Pick<Clock, "elapsedMs">;
  readonly logger: Logger;
  readonly counters: Counters;
}

export interface Failures {
  readonly restarts: number;
  readonly lastError: string;
}

export interface SupervisorContext {
  readonly plan: Plan;
  readonly shared: SupervisedState | undefined;
  /** The children that are waiting to be started. */
  readonly down: readonly string[];
  readonly recentMs: readonly number[];
  readonly failures: Readonly<Record<string, Failures>>;
}

/** xstate leaves a failed actor's children running. */
export function stopDescendants(actor: AnyActorRef): void {
  for (const below of Object.values<AnyActorRef>(actor.getSnapshot().children ?? {})) {
    stopDescendants(below);
    if (below.getSnapshot().status === "active") below.send({ type: "xstate.stop" });
  }
}

function recentFailures({ plan, recentMs }: SupervisorContext): number[] {
  const nowMs = plan.clock.elapsedMs();
  return recentMs.filter((atMs) => nowMs - atMs < RESTART_PERIOD_MS);
}

export const supervisor = setup({
  types: {
    input: {} as Plan,
    context: {} as SupervisorContext,
    events: {} as ErrorActorEvent,
  },
  guards: {
    isBeyondRestarts: ({ context, event }) =>
      isFatal(event.error) || recentFailures(context).length >= MAX_RESTARTS,
  },
  delays: {
    backoff: ({ context }) => FIRST_BACKOFF_MS * 2 ** (context.recentMs.length - 1),
  },
  actions: {
    startChildren: assign(({ context: { plan, shared = plan.open(), down }, spawn }) => {
      for (const id of down) {
        // xstate's types allow ids only for actors that are known when the chart is written.
        const options = { id: id as never, input: shared };
        shared.mail.actors.set(id, spawn(plan.children[id]!.machine, options));
      }
      return { shared, down: [] };
    }),
    stopFailed: enqueueActions(({ context, event, enqueue }) => {
      const { plan, shared, failures } = context;
      const { actorId: id } = event;
      const all = plan.children[id]!.restart === "all";
      const stopped = all ? Object.keys(plan.children) : [id];
      const lastError = messageOf(event.error);
      plan.counters.restarts++;
      plan.logger("error", "an actor failed, and will be restarted", {
        actor: id,
        error: event.error instanceof Error ? event.error.stack : lastError,
      });
      for (const name of stopped) {
        const actor = shared?.mail.actors.get(name);
        if (actor) stopDescendants(actor);
        enqueue.stopChild(name);
      }
      if (all) shared?.close();
      enqueue.assign({
        shared: all ? undefined : shared,
        down: [...new Set([...context.down, ...stopped])],
        recentMs: [...recentFailures(context), plan.clock.elapsedMs()],
        failures: { ...failures, [id]: { restarts: (failures[id]?.restarts ?? 0) + 1, lastError } },
      });
    }),
    escalate: ({ event }) => {
      if (isFatal(event.error)) throw event.error;
      const cause = messageOf(event.error);
      throw new Error(`${event.actorId} failed too often to restart it again: ${cause}`, {
        cause: event.error,
      });
    },
  },
}).createMachine({
  id: "supervisor",
  context: ({ input: plan }) => ({
    plan,
    shared: undefined,
    down: Object.keys(plan.children),
    recentMs: [],
    failures: {},
  }),
  initial: "running",
  on: {
    "xstate.error.actor.*": [
      { guard: "isBeyondRestarts", target: ".givenUp" },
      { target: ".backingOff", actions: "stopFailed" },
    ],
  },
  states: {
    running: { entry: "startChildren" },
    backingOff: { after: { backoff: "running" } },
    givenUp: { entry: "escalate" },
  },
});
