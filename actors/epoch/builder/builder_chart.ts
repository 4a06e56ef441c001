import { setup } from "xstate";
import { isDeliveryOf } from "../../../protocol/broadcast/instance.ts";
import { encode } from "../../../protocol/codec.ts";
import { forkerOf, verifyFork } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import { areParentsOf, unitCodec, unitHash, verifyUnit } from "../../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../../protocol/errors.ts";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { BuilderEvent } from "../events.ts";
import { type EpochUses, isOfEpoch } from "../shared.ts";
import type { Admission } from "./admission.ts";

/** A unit that has waited this long is dropped. If it is valid, repair will bring it again. */
const EXPIRY_MS = 30_000;

type BuilderInput =
  & EpochUses<"committee" | "epoch" | "mode" | "nowMs" | "store" | "waiting" | "peers" | "mail">
  & {
    readonly admission: Omit<Admission, "admitOwn">;
  };

function receiveUnit(shared: BuilderInput, message: From<EpochMessage, "unit">): void {
  const { committee, store, waiting, admission, epoch, mode } = shared;
  const { unit: { header }, parents, delivery, from } = message;
  const { creator, round } = header;
  if (!isOfEpoch(shared, header) || creator >= committee.size || (mode === "rbc") !== !!delivery) {
    return shared.peers.blame(from);
  }
  if (parents && !areParentsOf(committee, header, parents)) return shared.peers.blame(from);
  // What is known already, or would be dropped anyway, is not worth a signature check.
  const hash = unitHash(committee, header);
  const [admitted, held] = [store.dag.get(hash), waiting.get(hash)];
  if (admitted && (admitted.delivery || !delivery)) return;
  if (held) return admission.learnParents(hash, parents);
  if (!store.forks.admits(creator, round, hash)) return;
  const fits =
    admission.hasRoomFor(header, message.unit.payload.length + (message.unit.notes?.length ?? 0)) ||
    resolveParents(committee, store.dag, header, parents).type === "resolved";
  if (!fits) return shared.mail.post("repair", { type: "behind", peer: from });
  const unit = unlessInvalid(() => verifyUnit(committee, message.unit));
  const instance = { kind: "unit", sender: creator, slot: round } as const;
  if (
    !unit ||
    (delivery && !isDeliveryOf(committee, epoch, instance, encode(unitCodec, unit), delivery))
  ) return shared.peers.blame(from);
  admission.offer({ unit, parents, delivery, from, sinceMs: shared.nowMs });
}

function receiveFork(shared: BuilderInput, { proof, from }: From<EpochMessage, "fork">): void {
  if (shared.mode === "rbc" || shared.store.forks.bans.has(forkerOf(proof))) return;
  const forker = unlessInvalid(() => verifyFork(shared.committee, proof));
  if (forker === undefined || !isOfEpoch(shared, proof.first.header)) {
    shared.peers.blame(from);
  } else shared.admission.ban(proof);
}

function receiveLinks(shared: BuilderInput, { links: [link] }: From<EpochMessage, "links">): void {
  const { committee, admission } = shared;
  if (!link || !areParentsOf(committee, link.header, link.parents)) return;
  admission.learnParents(unitHash(committee, link.header), link.parents);
}

/** The paper's ReceiveUnits: checks units, and moves them into the DAG once their parents are there. */
export const builder = setup({
  types: {
    input: {} as BuilderInput,
    context: {} as { shared: BuilderInput },
    events: {} as BuilderEvent,
  },
  guards: {
    isAnyWaiting: ({ context }) => context.shared.waiting.size > 0,
    isNoneWaiting: ({ context }) => context.shared.waiting.size === 0,
  },
  actions: {
    admitReady: ({ context }) => context.shared.admission.admitReady(),
    callRepair: ({ context }) => context.shared.mail.post("repair", { type: "blocked" }),
    dropExpired: ({ context: { shared: { admission, nowMs } } }) =>
      admission.drop(({ sinceMs }) => nowMs - sinceMs >= EXPIRY_MS),
  },
}).createMachine({
  id: "builder",
  context: ({ input: shared }) => ({ shared }),
  initial: "complete",
  on: {
    unit: { actions: [({ context, event }) => receiveUnit(context.shared, event), "admitReady"] },
    delivered: {
      actions: [({ context: { shared }, event: { unit, delivery } }) => {
        const from = unit.header.creator;
        shared.admission.offer({ unit, parents: undefined, delivery, from, sinceMs: shared.nowMs });
      }, "admitReady"],
    },
    links: { actions: [({ context, event }) => receiveLinks(context.shared, event), "admitReady"] },
    fork: { actions: ({ context, event }) => receiveFork(context.shared, event) },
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
