import { type ActorRefFrom, assign, setup } from "xstate";
import { isDeliveryOf } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec, forkerOf } from "../../../protocol/dag/fork.ts";
import type { DeliveredAlert } from "../../../protocol/dag/forks.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import { ban } from "../builder/admission.ts";
import type { Scope } from "../state.ts";
import { alert, type AlertEvent } from "./alert_chart.ts";

export type AlertsEvent =
  | { type: "start" }
  | { type: "banned"; forker: number }
  | { type: "grown" }
  /** From an RBC instance. */
  | ({ type: "delivered" } & DeliveredAlert)
  | From<EpochMessage, "alert" | "links">;

interface Context {
  readonly scope: Scope;
  readonly byForker: ReadonlyMap<number, ActorRefFrom<typeof alert>>;
}

/** Whoever learns of a fork from an alert raises its own. */
function keep(scope: Scope, { sender, alert, delivery }: DeliveredAlert): void {
  if (scope.store.forks.alertBy(sender, forkerOf(alert.proof))) return;
  ban(scope, alert.proof);
  scope.store.write({ type: "alert", sender, alert, delivery });
  scope.mail.post("broadcasts", { type: "grown" });
}

/** A quorum's commits show that honest validators have checked the alert. */
function receive(scope: Scope, message: From<EpochMessage, "alert">): void {
  const { sender, alert, delivery, from } = message;
  const instance = { kind: "alert", sender, slot: forkerOf(alert.proof) } as const;
  if (scope.store.isDelivered(instance)) return;
  if (isDeliveryOf(scope.committee, scope.epoch, instance, encode(alertCodec, alert), delivery)) {
    keep(scope, message);
  } else scope.node.peers.blame(from);
}

function tellAll({ scope, byForker }: Context, event: AlertEvent): void {
  for (const actor of byForker.values()) scope.mail.postTo(actor, event);
}

/** Keeps delivered alerts, and runs one alert actor for each forker. */
export const alerts = setup({
  types: { input: {} as Scope, context: {} as Context, events: {} as AlertsEvent },
  actors: { alert },
  guards: { knowsForker: ({ context }) => context.byForker.size > 0 },
  actions: {
    spawnAlerts: assign(({ context: { scope, byForker }, spawn }) => ({
      byForker: new Map([...scope.store.forks.bans.keys()].map((forker) => [
        forker,
        byForker.get(forker) ??
          spawn("alert", { id: `forker-${forker}`, input: { scope, forker } }),
      ])),
    })),
    review: ({ context }) => tellAll(context, { type: "review" }),
  },
}).createMachine({
  id: "alerts",
  context: ({ input: scope }) => ({ scope, byForker: new Map() }),
  initial: "calm",
  on: {
    start: { actions: ["spawnAlerts", "review"] },
    banned: { actions: ["spawnAlerts", "review"] },
    alert: { actions: [({ context, event }) => receive(context.scope, event), "review"] },
  },
  states: {
    calm: { always: { guard: "knowsForker", target: "alerted" } },
    alerted: {
      on: {
        delivered: { actions: [({ context, event }) => keep(context.scope, event), "review"] },
        links: { actions: ({ context, event }) => tellAll(context, event) },
        grown: { actions: "review" },
      },
    },
  },
});
