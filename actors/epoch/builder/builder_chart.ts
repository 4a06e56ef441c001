import { setup } from "xstate";
import { type Delivery, isDeliveryOf } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { forkerOf, verifyFork } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import {
  areParentsOf,
  unitCodec,
  unitHash,
  type VerifiedUnit,
  verifyUnit,
} from "../../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../../protocol/errors.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";
import { admitReady, ban, offer } from "./admission.ts";

/** A unit that has waited this long is dropped. If it is valid, repair will bring it again. */
const EXPIRY_MS = 30_000;

export type BuilderEvent =
  | From<EpochMessage, "unit" | "fork" | "links">
  /** From an RBC instance. */
  | { type: "delivered"; unit: VerifiedUnit; delivery: Delivery };

function receiveUnit(scope: Scope, message: From<EpochMessage, "unit">): void {
  const { committee, store, waiting, node, epoch, mode } = scope;
  const { unit: { header }, parents, delivery, from } = message;
  const { creator, round } = header;
  if (header.epoch !== epoch || creator >= committee.size || (mode === "rbc") !== !!delivery) {
    return node.peers.blame(from);
  }
  if (parents && !areParentsOf(committee, header, parents)) return node.peers.blame(from);
  // What is known already, or would be dropped anyway, is not worth a signature check.
  const hash = unitHash(committee, header);
  const [admitted, held] = [store.dag.get(hash), waiting.get(hash)];
  if (admitted && (admitted.delivery || !delivery)) return;
  if (held) return void (held.parents ??= parents);
  if (!store.forks.admits(creator, round, hash)) return;
  const fits = waiting.fits(header, message.unit.payload.length, store.forks.bans.has(creator)) ||
    resolveParents(committee, store.dag, header, parents).type === "resolved";
  if (!fits) return scope.mail.post("repair", { type: "behind", peer: from });
  const unit = unlessInvalid(() => verifyUnit(committee, message.unit));
  const instance = { kind: "unit", sender: creator, slot: round } as const;
  if (
    !unit ||
    (delivery && !isDeliveryOf(committee, epoch, instance, encode(unitCodec, unit), delivery))
  ) return node.peers.blame(from);
  offer(scope, { unit, parents, delivery, from, sinceMs: node.nowMs });
}

function receiveFork(scope: Scope, { proof, from }: From<EpochMessage, "fork">): void {
  if (scope.mode === "rbc" || scope.store.forks.bans.has(forkerOf(proof))) return;
  const forker = unlessInvalid(() => verifyFork(scope.committee, proof));
  if (forker === undefined || proof.first.header.epoch !== scope.epoch) {
    scope.node.peers.blame(from);
  } else ban(scope, proof);
}

function receiveLinks({ committee, waiting }: Scope, { links }: From<EpochMessage, "links">): void {
  const [link] = links;
  const held = link && waiting.get(unitHash(committee, link.header));
  if (held && areParentsOf(committee, link.header, link.parents)) held.parents ??= link.parents;
}

/** The paper's ReceiveUnits: checks units, and moves them into the DAG once their parents are there. */
export const builder = setup({
  types: { input: {} as Scope, context: {} as { scope: Scope }, events: {} as BuilderEvent },
  guards: {
    isAnyWaiting: ({ context }) => context.scope.waiting.size > 0,
    isNoneWaiting: ({ context }) => context.scope.waiting.size === 0,
  },
  actions: {
    admitReady: ({ context }) => admitReady(context.scope),
    callRepair: ({ context }) => context.scope.mail.post("repair", { type: "blocked" }),
    dropExpired: ({ context: { scope: { waiting, node } } }) => {
      for (const held of waiting.all()) {
        if (node.nowMs - held.sinceMs >= EXPIRY_MS) waiting.remove(held);
      }
    },
  },
}).createMachine({
  id: "builder",
  context: ({ input: scope }) => ({ scope }),
  initial: "complete",
  on: {
    unit: { actions: [({ context, event }) => receiveUnit(context.scope, event), "admitReady"] },
    delivered: {
      actions: [({ context: { scope }, event: { unit, delivery } }) => {
        const from = unit.header.creator;
        offer(scope, { unit, parents: undefined, delivery, from, sinceMs: scope.node.nowMs });
      }, "admitReady"],
    },
    links: { actions: [({ context, event }) => receiveLinks(context.scope, event), "admitReady"] },
    fork: { actions: ({ context, event }) => receiveFork(context.scope, event) },
  },
  states: {
    complete: { always: { guard: "isAnyWaiting", target: "awaitingParents" } },
    awaitingParents: {
      entry: "callRepair",
      always: { guard: "isNoneWaiting", target: "complete" },
      after: { [EXPIRY_MS]: { target: "awaitingParents", reenter: true, actions: "dropExpired" } },
    },
  },
});
