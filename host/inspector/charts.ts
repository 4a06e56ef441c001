// Reads state charts, as plain data, from the machines' own definitions.
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition, StateValue } from "xstate";
import type { Chart, ChartState, ChartTransition } from "../../inspector/model.ts";
import { MACHINES } from "./machines.ts";

/** The forms that xstate gives a guard: a name, a name with parameters, or a combinator. */
type Guard = string | {
  readonly type?: string;
  readonly name?: string;
  readonly guards?: readonly Guard[];
  readonly stateValue?: StateValue;
};

function guardText(guard: Guard, isNested: boolean = false): string {
  if (typeof guard === "string") return guard;
  const { type, name, guards, stateValue } = guard;
  if (stateValue) return `in ${JSON.stringify(stateValue).replace(/["#{}]/g, "")}`;
  if (!guards) return type ?? "unnamed";
  const parts = guards.map((part) => guardText(part, true));
  if (name === "not") return `not ${parts[0]}`;
  return isNested ? `(${parts.join(` ${name} `)})` : parts.join(` ${name} `);
}

/** Inline functions have no name worth showing, and xstate's own actions run the timers. */
function actionNames(actions: readonly unknown[]): string[] {
  return actions.flatMap((action) =>
    typeof action === "function" ? [] : [(action as { type?: string }).type ?? `${action}`]
  );
}

function stateId({ machine, path }: AnyStateNode): string {
  return [machine.id, ...path].join(".");
}

function transitionsOf(state: AnyStateNode): AnyTransitionDefinition[] {
  return [...[...state.transitions.values()].flat(), ...state.always ?? []];
}

const transitionIds = new WeakMap<AnyTransitionDefinition, string>();

export function transitionId(transition: AnyTransitionDefinition): string {
  let id = transitionIds.get(transition);
  if (id === undefined) {
    const { source } = transition;
    transitionIds.set(
      transition,
      id = `${stateId(source)}/${transitionsOf(source).indexOf(transition)}`,
    );
  }
  return id;
}

function triggerOf(transition: AnyTransitionDefinition): Pick<ChartTransition, "kind" | "name"> {
  const { eventType, source } = transition;
  if ("delay" in transition) return { kind: "after", name: `${transition.delay}` };
  for (const kind of ["done", "error"] as const) {
    const invoke = source.invoke.find(({ id }) => eventType === `xstate.${kind}.actor.${id}`);
    if (invoke) return { kind, name: invoke.id };
  }
  return { kind: eventType === "" ? "always" : "on", name: eventType };
}

function stateOf(state: AnyStateNode): ChartState {
  return {
    id: stateId(state),
    key: state.key,
    type: state.type,
    initial: state.type === "compound" ? state.initial.target[0]?.key : undefined,
    entry: actionNames(state.entry),
    exit: actionNames(state.exit),
    invokes: state.invoke.map(({ id, src }) => ({ id, src: typeof src === "string" ? src : id })),
    transitions: transitionsOf(state).map((transition) => ({
      id: transitionId(transition),
      ...triggerOf(transition),
      guard: transition.guard && guardText(transition.guard as Guard),
      actions: actionNames(transition.actions),
      targets: transition.target?.map(stateId) ?? [],
      reenter: transition.reenter,
    })),
    states: Object.values(state.states).map(stateOf),
  };
}

export function chartOf(machine: AnyStateMachine): Chart {
  return { about: MACHINES.get(machine) ?? "", root: stateOf(machine.root) };
}

export function allCharts(): Chart[] {
  return [...MACHINES.keys()].map(chartOf);
}

/** The ids of the innermost states in a snapshot's value. */
export function activeStates(id: string, value: StateValue): string[] {
  if (typeof value === "string") return [`${id}.${value}`];
  const entries = Object.entries(value);
  if (entries.length === 0) return [id];
  return entries.flatMap(([key, inner]) => activeStates(`${id}.${key}`, inner!));
}
