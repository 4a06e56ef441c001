// An epoch's actors know validators by rank, also in their ids and events. People read numbers.
import type { AnyActorRef, AnyEventObject, AnyMachineSnapshot } from "xstate";
import { alert } from "../../actors/epoch/alert/alert_chart.ts";
import { EpochPeers } from "../../actors/epoch/epoch_peers.ts";
import { rbc } from "../../actors/epoch/rbc/rbc_chart.ts";
import { type Instance, instanceName } from "../../protocol/broadcast/instance.ts";

/** The number of a validator, as this actor names it. */
function numberIn({ context }: AnyMachineSnapshot, named: number): number {
  const peers: unknown = context?.shared?.peers;
  return peers instanceof EpochPeers ? peers.numbers[named] ?? named : named;
}

export function idOf({ id }: AnyActorRef, snapshot: AnyMachineSnapshot): string {
  const { machine, context } = snapshot;
  if (!context) return id;
  if (machine === alert) return `forker-${numberIn(snapshot, context.forker)}`;
  if (machine !== rbc) return id;
  const { kind, sender, slot }: Instance = context.instance;
  return instanceName({
    kind,
    sender: numberIn(snapshot, sender),
    slot: kind === "unit" ? slot : numberIn(snapshot, slot),
  });
}

/** Events lead to secrets too, so this takes only their types and their sender. */
export function eventText(
  { type, from, outbox, message, step }: AnyEventObject,
  snapshot: AnyMachineSnapshot,
): string {
  if (type.startsWith("xstate.")) return type.split(".")[1]!.replace("after", "timer");
  const inner: unknown = message?.type ?? step?.type;
  const sender: unknown = from ?? outbox;
  return type + (typeof inner === "string" ? `: ${inner}` : "") +
    (typeof sender === "number" ? ` from ${numberIn(snapshot, sender)}` : "");
}
