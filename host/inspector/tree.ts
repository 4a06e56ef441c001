import { type AnyActorRef, isMachineSnapshot } from "xstate";
import {
  type Failures,
  supervisor,
  type SupervisorContext,
} from "../../actors/runtime/supervisor_chart.ts";
import type { ActorView } from "../../inspector/model.ts";
import { activeStates } from "./charts.ts";
import { idOf } from "./names.ts";
import { keyOf } from "./recorder.ts";
import { factsOf } from "./summaries.ts";

/** The oldest come first, and a stuck instance is among those. */
const MAX_CHILDREN = 32;
const MAX_ERROR_LENGTH = 500;

function failuresOf(failures: Failures | undefined): Pick<ActorView, "restarts" | "lastError"> {
  return {
    restarts: failures?.restarts ?? 0,
    lastError: failures?.lastError.slice(0, MAX_ERROR_LENGTH),
  };
}

/** A supervisor's children in the order of its plan, with those that wait for their restart. */
function supervised(
  key: string,
  { plan, failures }: SupervisorContext,
  running: Record<string, AnyActorRef | undefined>,
): ActorView[] {
  return Object.entries(plan.children).map(([id, { machine }]) => ({
    ...running[id] && treeOf(running[id]) || {
      id,
      key: `${key}/${id}`,
      chart: machine.id,
      status: "restarting",
      active: [],
      facts: {},
      children: [],
    },
    ...failuresOf(failures[id]),
  }));
}

/** Promises and callbacks have no chart, and are left out. */
export function treeOf(actor: AnyActorRef): ActorView | undefined {
  const snapshot: unknown = actor.getSnapshot();
  if (!isMachineSnapshot(snapshot)) return undefined;
  const { machine, status, value, context, children } = snapshot;
  const key = keyOf(actor, snapshot);
  return {
    id: idOf(actor, snapshot),
    key,
    chart: machine.id,
    status,
    active: activeStates(machine.id, value),
    facts: factsOf(snapshot),
    ...failuresOf(undefined),
    children: machine === supervisor
      ? supervised(key, context, children)
      : Object.values<AnyActorRef>(children).slice(0, MAX_CHILDREN)
        .flatMap((child) => treeOf(child) ?? []),
  };
}
