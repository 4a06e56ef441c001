import { type ActorRefFrom, assign, setup } from "xstate";
import { isDeliveryOf } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec, forkerOf } from "../../../protocol/dag/fork.ts";
import type { DeliveredAlert } from "../../../protocol/dag/forks.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { AlertsEvent } from "../events.ts";
import { alert, type AlertEvent } from "./alert_chart.ts";
import type { AlertInput } from "./input.ts";

interface Context {
  readonly shared: AlertInput;
  readonly byForker: ReadonlyMap<number, ActorRefFrom<typeof alert>>;
}

/** Whoever learns of a fork from an alert raises its own. */
function keep(shared: AlertInput, { sender, alert, delivery }: DeliveredAlert): void {
  if (shared.store.forks.alertBy(sender, forkerOf(alert.proof))) return;
  shared.admission.ban(alert.proof);
  shared.store.noteAlert({ sender, alert, delivery });
  shared.mail.post("broadcasts", { type: "grown" });
}

/** A quorum's commits show that honest validators have checked the alert. */
function receive(shared: AlertInput, message: From<EpochMessage, "alert">): void {
  const { sender, alert, delivery, from } = message;
  const instance = { kind: "alert", sender, slot: forkerOf(alert.proof) } as const;
  if (shared.store.isDelivered(instance)) return;
  if (isDeliveryOf(shared.committee, shared.epoch, instance, encode(alertCodec, alert), delivery)) {
    keep(shared, message);
  } else shared.peers.blame(from);
}

function tellAll({ shared, byForker }: Context, event: AlertEvent): void {
  for (const actor of byForker.values()) shared.mail.postTo(actor, event);
}

/** Keeps delivered alerts, and runs one alert actor for each forker. */
export const alerts = setup({
  types: { input: {} as AlertInput, context: {} as Context, events: {} as AlertsEvent },
  actors: { alert },
  guards: { knowsForker: ({ context }) => context.byForker.size > 0 },
  actions: {
    spawnAlerts: assign(({ context: { shared, byForker }, spawn }) => ({
      byForker: new Map([...shared.store.forks.bans.keys()].map((forker) => [
        forker,
        byForker.get(forker) ??
          spawn("alert", { id: `forker-${forker}`, input: { shared, forker } }),
      ])),
    })),
    review: ({ context }) => tellAll(context, { type: "review" }),
  },
}).createMachine({
  id: "alerts",
  context: ({ input: shared }) => ({ shared, byForker: new Map() }),
  initial: "calm",
  on: {
    start: { actions: ["spawnAlerts", "review"] },
    banned: { actions: ["spawnAlerts", "review"] },
    alert: { actions: [({ context, event }) => receive(context.shared, event), "review"] },
  },
  states: {
    calm: { always: { guard: "knowsForker", target: "alerted" } },
    alerted: {
      on: {
        delivered: { actions: [({ context, event }) => keep(context.shared, event), "review"] },
        links: { actions: ({ context, event }) => tellAll(context, event) },
        grown: { actions: "review" },
      },
    },
  },
});
