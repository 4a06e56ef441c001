import { type ActorRefFrom, assign, enqueueActions, setup } from "xstate";
import { type Instance, instanceName } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec } from "../../../protocol/dag/fork.ts";
import { unitCodec } from "../../../protocol/dag/unit.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import { sendAlert, sendUnit } from "../repair/supplier.ts";
import type { Scope } from "../state.ts";
import { rbc, type RbcEvent } from "./rbc_chart.ts";

/** How far above a sender's delivered chain its instances may run. */
const WINDOW_ROUNDS = 8;

export type BroadcastsEvent =
  | { type: "start" }
  /** This validator has a new unit or alert to broadcast. */
  | { type: "own" }
  /** Something has been delivered. */
  | { type: "grown" }
  | From<EpochMessage, "broadcast">;

interface Running {
  readonly instance: Instance;
  readonly actor: ActorRefFrom<typeof rbc>;
  isProposed: boolean;
}

interface Context {
  readonly scope: Scope;
  readonly running: Map<string, Running>;
}

interface Errand {
  readonly instance: Instance;
  readonly event: RbcEvent;
}

/** Alerts run only against known forkers, so a liar cannot start N² of them. */
function mayRun({ store, mode, committee }: Scope, { kind, sender, slot }: Instance): boolean {
  if (sender >= committee.size) return false;
  return kind === "alert"
    ? store.forks.bans.has(slot)
    : mode === "rbc" && slot <= store.dag.chainLength(sender) + WINDOW_ROUNDS;
}

/** This validator's own values that are not delivered, and not yet proposed in this run. */
function ownErrands({ scope, running }: Context): Errand[] {
  const { store, node: { me: sender, maySign } } = scope;
  const errands: Errand[] = [];
  const add = (instance: Instance, valueOf: () => Uint8Array): void => {
    if (store.isDelivered(instance) || running.get(instanceName(instance))?.isProposed) return;
    errands.push({ instance, event: { type: "broadcast", value: valueOf() } });
  };
  if (!maySign) return errands;
  for (const [slot, alert] of store.forks.bans) {
    add({ kind: "alert", sender, slot }, () => encode(alertCodec, alert));
  }
  const length = scope.mode === "rbc" ? store.dag.chainLength(sender) : 0;
  for (let slot = Math.max(0, length - WINDOW_ROUNDS); slot < length; slot++) {
    const unit = store.dag.top(sender, slot + 1)!;
    add({ kind: "unit", sender, slot }, () => encode(unitCodec, store.whole(unit)));
  }
  return errands;
}

/** A peer that is still in an instance that has ended here gets the value and the proof. */
function sendOutcome(scope: Scope, { from, instance }: From<EpochMessage, "broadcast">): void {
  const { store, node } = scope;
  if (instance.kind === "alert") {
    return sendAlert(scope, from, store.forks.alertBy(instance.sender, instance.slot)!);
  }
  const unit = store.deliveredUnit(instance)!;
  // The shards that ended it here may still be on their way there.
  const isFresh = node.nowMs - unit.admittedMs < 2 * node.peers.lagMs(from);
  if (unit.payloadBytes < BULK_BYTES || !isFresh) sendUnit(scope, from, unit);
}

function errandsFor(context: Context, event: BroadcastsEvent): Errand[] {
  const { scope } = context;
  if (event.type === "own") return ownErrands(context);
  if (event.type !== "broadcast") {
    const unfinished = [...scope.store.promises.values()];
    return [
      ...unfinished.map(({ instance }) => ({ instance, event: { type: "grown" as const } })),
      ...ownErrands(context),
    ];
  }
  const { instance, step, from } = event;
  if (step.type === "nudge" && !scope.node.peers.spend(from, "requests")) return [];
  if (scope.store.isDelivered(instance)) {
    if (step.type === "nudge") sendOutcome(scope, event);
  } else if (mayRun(scope, instance)) return [{ instance, event: { ...step, from } }];
  else scope.mail.post("repair", { type: "behind", peer: from });
  return [];
}

/** Starts an RBC instance for each (sender, slot) that comes up, and stops it once it has delivered. */
export const broadcasts = setup({
  types: { input: {} as Scope, context: {} as Context, events: {} as BroadcastsEvent },
  actors: { rbc },
  guards: {
    isAnyRunning: ({ context }) => context.running.size > 0,
    isNoneRunning: ({ context }) => context.running.size === 0,
  },
  actions: {
    dispatch: assign(({ context, event, spawn }) => {
      const { scope, running } = context;
      for (const { instance, event: errand } of errandsFor(context, event)) {
        const id = instanceName(instance);
        const known = running.get(id);
        const child = known ??
          { instance, actor: spawn("rbc", { id, input: { scope, instance } }), isProposed: false };
        running.set(id, child);
        child.isProposed ||= errand.type === "broadcast";
        if (!known) scope.mail.postTo(child.actor, { type: "grown" });
        scope.mail.postTo(child.actor, errand);
      }
      return {};
    }),
    sweep: enqueueActions(({ context: { scope, running }, enqueue }) => {
      for (const [id, child] of running) {
        if (scope.store.isDelivered(child.instance)) {
          running.delete(id);
          enqueue.stopChild(id);
        } else if (child.instance.kind === "unit") {
          scope.mail.postTo(child.actor, { type: "grown" });
        }
      }
    }),
  },
}).createMachine({
  id: "broadcasts",
  context: ({ input: scope }) => ({ scope, running: new Map() }),
  initial: "quiet",
  on: {
    start: { actions: "dispatch" },
    own: { actions: "dispatch" },
    broadcast: { actions: "dispatch" },
    grown: { actions: "sweep" },
  },
  states: {
    quiet: { always: { guard: "isAnyRunning", target: "busy" } },
    busy: { always: { guard: "isNoneRunning", target: "quiet" } },
  },
});
