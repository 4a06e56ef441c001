import { setup } from "xstate";
import { isAfter, type Origin } from "../../protocol/log/block.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { rootOfPeaks } from "../../protocol/log/mountains.ts";
import { countOf, type Identified } from "../../protocol/log/transaction.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { Halt } from "../runtime/halt.ts";
import type { DamageError } from "../store/file.ts";
import type { Node } from "../validator/state.ts";
import { BlockServer } from "./block_server.ts";
import { readLog } from "./read_log.ts";

const STATUS_INTERVAL_MS = 1000;
/** A link that lags this much has no room for a signature on every batch. Heartbeats carry one. */
const CHOKED_MS = 3000;

/** A batch of the order. Payloads are read only if the log lacks them. */
export interface OrderedBatch {
  readonly epoch: number;
  readonly round: number;
  readonly payloads: readonly (() => Identified)[];
  /** If the batch ends its epoch, the body of the closing block. */
  readonly closing: Uint8Array | undefined;
}

export type LedgerEvent =
  | { type: "batch"; batch: OrderedBatch }
  /** Another actor has appended blocks, or learned of a certificate. */
  | { type: "advanced" }
  | { type: "announce" }
  /** Opening the log again will mend it. */
  | { type: "logDamaged"; error: DamageError }
  | From<Message, "status" | "checkpoint" | "certificate" | "wantBlocks">;

interface Context {
  readonly node: Node;
  readonly server: BlockServer;
}

/** Catch-up, or the last run, may have brought the log past part of the batch or all of it. */
function append(node: Node, { epoch, round, payloads, closing }: OrderedBatch): void {
  const { log, counters, peers, journal } = node;
  const isNew = (origin: Origin): boolean =>
    log.blocks < journal.frozenBlocks &&
    (!log.last || (isAfter(origin, log.last) && !log.hasClosed(epoch)));
  const blocksBefore = log.blocks;
  payloads.forEach((read, place) => {
    if (!isNew({ epoch, round, place })) return;
    const payload = read();
    const block = log.order({ epoch, round, place }, payload);
    counters.duplicatesDropped += countOf(payload) - (block?.header.count ?? 0);
  });
  const end = { epoch, round, place: payloads.length };
  if (closing && isNew(end)) log.closeEpoch(end, closing);
  if (log.blocks === blocksBefore) return;
  if (closing || peers.room > 0 || peers.quorumLagMs < CHOKED_MS) signCheckpoint(node);
}

function signCheckpoint({ log, committee, signer, finality, outbox }: Node): void {
  const checkpoint = log.checkpoint();
  if (!checkpoint) return;
  const signature = signer.sign(checkpointHash(committee, checkpoint));
  finality.endorse(checkpoint, { signer: signer.index, signature }, true);
  outbox.send("all", { type: "checkpoint", checkpoint, signature });
}

/** Moves finality up to the log, and wakes the actors that wait for either. */
function advance(node: Node): void {
  const { finality, log, committee, mail, journal } = node;
  const reached = finality.advance(log.blocks)?.checkpoint;
  if (
    reached &&
    rootOfPeaks(committee.crypto, readLog(node, () => log.index.peaksAt(reached.blocks))) !==
      reached.root
  ) {
    throw new Halt(
      `this log differs from the one that the committee certified at length ${reached.length}: ` +
        `data/ is from another network, or more than ${committee.f} validators are faulty`,
    );
  }
  if (finality.highest !== finality.reached) mail.post("catchUp", { type: "behind" });
  if (!node.scope || finality.openEpoch > journal.epoch) mail.post("member", { type: "advanced" });
}

function announce(node: Node): void {
  const { finality, log, journal, outbox } = node;
  signCheckpoint(node);
  outbox.send("all", {
    type: "status",
    epoch: finality.openEpoch,
    length: log.length,
    certifiedBlocks: finality.highest?.checkpoint.blocks ?? 0,
    // To hurry epochs for a key that is in use elsewhere would never end.
    silentUntil: node.renewedSilences > 1 ? 0 : journal.silentUntil,
  });
  const { reached } = finality;
  if (reached && reached.checkpoint.blocks <= node.store.flushedBlocks) {
    journal.noteCertificate(reached);
  }
  journal.write();
}

function beat({ peers, progress, journal }: Node): void {
  for (const peer of peers.others) if (peers.isUp(peer)) peer.flow.beat();
  progress.beat();
  journal.tidy();
}

/** A peer that lacks a seal or a certificate gets it. One that sits out is helped back in. */
function answerStatus(node: Node, status: From<Message, "status">): void {
  const { finality: { seal, reached, openEpoch }, outbox, peers } = node;
  const { from, epoch, length, silentUntil } = status;
  peers.get(from)!.claims = { epoch, length, silentUntil };
  if (silentUntil > openEpoch) node.scope?.mail.post("creator", { type: "reason" });
  if (!peers.spend(from, "requests")) return;
  if (seal && epoch < openEpoch) outbox.send(from, { type: "certificate", certificate: seal });
  if (reached && status.certifiedBlocks < reached.checkpoint.blocks) {
    outbox.send(from, { type: "certificate", certificate: reached });
  }
}

/** Appends batches to the log, and signs and gathers its checkpoints. */
export const ledger = setup({
  types: { input: {} as Node, context: {} as Context, events: {} as LedgerEvent },
  guards: {
    isCertified: ({ context: { node } }) =>
      (node.finality.reached?.checkpoint.blocks ?? 0) === node.log.blocks,
    isUncertified: ({ context: { node } }) =>
      (node.finality.reached?.checkpoint.blocks ?? 0) < node.log.blocks,
    awaitsSeal: ({ context: { node: { log, finality } } }) =>
      log.last?.count === 0 && log.last.epoch >= finality.openEpoch,
    isPastSeal: ({ context: { node: { log, finality } } }) =>
      log.last?.count !== 0 || log.last.epoch < finality.openEpoch,
  },
  actions: {
    advance: ({ context }) => advance(context.node),
    announce: ({ context }) => announce(context.node),
    beat: ({ context }) => beat(context.node),
  },
  delays: {
    patience: ({ context }) =>
      Math.max(4 * context.node.patienceMs, context.node.peers.quorumLagMs),
  },
}).createMachine({
  id: "ledger",
  context: ({ input: node }) => ({ node, server: new BlockServer(node) }),
  type: "parallel",
  on: {
    batch: { actions: [({ context, event }) => append(context.node, event.batch), "advance"] },
    advanced: { actions: "advance" },
    checkpoint: {
      actions: [({ context: { node }, event: { checkpoint, signature, from } }) => {
        if (!node.peers.spend(from, "checkpoints")) return;
        if (!node.finality.endorse(checkpoint, { signer: from, signature })) node.peers.blame(from);
      }, "advance"],
    },
    certificate: {
      actions: [({ context: { node }, event }) => {
        if (!node.finality.accept(event.certificate)) node.peers.blame(event.from);
      }, "advance"],
    },
    status: { actions: ({ context, event }) => answerStatus(context.node, event) },
    wantBlocks: { actions: ({ context, event }) => context.server.answer(event) },
    announce: { actions: ["announce", "advance"] },
    logDamaged: {
      actions: ({ event }) => {
        throw event.error;
      },
    },
  },
  states: {
    checkpoint: {
      initial: "certified",
      states: {
        certified: {
          always: [
            { guard: "awaitsSeal", target: "awaitingSeal" },
            { guard: "isUncertified", target: "awaitingSignatures" },
          ],
        },
        awaitingSignatures: {
          always: [
            { guard: "awaitsSeal", target: "awaitingSeal" },
            { guard: "isCertified", target: "certified" },
          ],
        },
        awaitingSeal: {
          always: { guard: "isPastSeal", target: "certified" },
          after: { patience: { target: "awaitingSeal", reenter: true, actions: "announce" } },
        },
      },
    },
    heartbeat: {
      initial: "waiting",
      states: {
        waiting: {
          after: {
            [STATUS_INTERVAL_MS]: {
              target: "waiting",
              reenter: true,
              actions: ["announce", "advance", "beat"],
            },
          },
        },
      },
    },
  },
});
