import { type ActorRefFrom, assign, enqueueActions, setup } from "xstate";
import { type Instance, instanceName } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec } from "../../../protocol/dag/fork.ts";
import { unitCodec } from "../../../protocol/dag/unit.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import type { BroadcastsEvent } from "../events.ts";
import type { RbcInput } from "./input.ts";
import { rbc, type RbcEvent } from "./rbc_chart.ts";

/** How far above a sender's delivered chain its instances may run. */
const WINDOW_ROUNDS = 8;

interface Running {
  readonly instance: Instance;
  readonly actor: ActorRefFrom<typeof rbc>;
  isProposed: boolean;
}

interface Context {
  readonly shared: RbcInput;
  readonly running: Map<string, Running>;
}

interface Dispatch {
  readonly instance: Instance;
  readonly event: RbcEvent;
}

/** Alerts run only against known forkers, so a liar cannot start N² of them. */
function mayRun({ store, mode, committee }: RbcInput, { kind, sender, slot }: Instance): boolean {
  if (sender >= committee.size) return false;
  return kind === "alert"
    ? store.forks.bans.has(slot)
    : mode === "rbc" && slot <= store.dag.chainLength(sender) + WINDOW_ROUNDS;
}

/** This validator's own values that are not delivered, and not yet proposed in this run. */
function ownDispatches({ shared, running }: Context): Dispatch[] {
  const { store, me: sender, journal: { maySign } } = shared;
  const dispatches: Dispatch[] = [];
  const add = (instance: Instance, valueOf: () => Uint8Array): void => {
    if (store.isDelivered(instance) || running.get(instanceName(instance))?.isProposed) return;
    dispatches.push({ instance, event: { type: "broadcast", value: valueOf() } });
  };
  if (!maySign) return dispatches;
  for (const [slot, alert] of store.forks.bans) {
    add({ kind: "alert", sender, slot }, () => encode(alertCodec, alert));
  }
  const length = shared.mode === "rbc" ? store.dag.chainLength(sender) : 0;
  for (let slot = Math.max(0, length - WINDOW_ROUNDS); slot < length; slot++) {
    const unit = store.dag.top(sender, slot + 1)!;
    add({ kind: "unit", sender, slot }, () => encode(unitCodec, store.whole(unit)));
  }
  return dispatches;
}

/** A peer that is still in an instance that has ended here gets the value and the proof. */
function sendOutcome(shared: RbcInput, { from, instance }: From<EpochMessage, "broadcast">): void {
  const { store, supplier } = shared;
  if (instance.kind === "alert") {
    return supplier.sendAlert(from, store.forks.alertBy(instance.sender, instance.slot)!);
  }
  const unit = store.deliveredUnit(instance)!;
  // The shards that ended it here may still be on their way there.
  const isFresh = shared.nowMs - unit.admittedMs < 2 * shared.peers.lagMs(from);
  if (unit.carriedBytes < BULK_BYTES || !isFresh) supplier.sendUnit(from, unit);
}

function dispatchesFor(context: Context, event: BroadcastsEvent): Dispatch[] {
  const { shared } = context;
  if (event.type === "own") return ownDispatches(context);
  if (event.type !== "broadcast") {
    const unfinished = [...shared.store.sentSteps.values()];
    return [
      ...unfinished.map(({ instance }) => ({ instance, event: { type: "grown" as const } })),
      ...ownDispatches(context),
    ];
  }
  const { instance, step, from } = event;
  if (step.type === "wantSteps" && !shared.peers.spend(from, "requests")) return [];
  if (shared.store.isDelivered(instance)) {
    if (step.type === "wantSteps") sendOutcome(shared, event);
  } else if (mayRun(shared, instance)) return [{ instance, event: { ...step, from } }];
  else shared.mail.post("repair", { type: "behind", peer: from });
  return [];
}

/** Starts an RBC instance for each (sender, slot) that comes up, and stops it once it has delivered. */
export const broadcasts = setup({
  types: { input: {} as RbcInput, context: {} as Context, events: {} as BroadcastsEvent },
  actors: { rbc },
  guards: {
    isAnyRunning: ({ context }) => context.running.size > 0,
    isNoneRunning: ({ context }) => context.running.size === 0,
  },
  actions: {
    dispatch: assign(({ context, event, spawn }) => {
      const { shared, running } = context;
      for (const { instance, event: inner } of dispatchesFor(context, event)) {
        const id = instanceName(instance);
        const known = running.get(id);
        const child = known ??
          { instance, actor: spawn("rbc", { id, input: { shared, instance } }), isProposed: false };
        running.set(id, child);
        child.isProposed ||= inner.type === "broadcast";
        if (!known) shared.mail.postTo(child.actor, { type: "grown" });
        shared.mail.postTo(child.actor, inner);
      }
      return {};
    }),
    sweep: enqueueActions(({ context: { shared, running }, enqueue }) => {
      for (const [id, child] of running) {
        if (shared.store.isDelivered(child.instance)) {
          running.delete(id);
          enqueue.stopChild(id);
        } else if (child.instance.kind === "unit") {
          shared.mail.postTo(child.actor, { type: "grown" });
        }
      }
    }),
  },
}).createMachine({
  id: "broadcasts",
  context: ({ input: shared }) => ({ shared, running: new Map() }),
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
