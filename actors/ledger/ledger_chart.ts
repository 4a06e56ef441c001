import { setup } from "xstate";
import { clockOf } from "../../protocol/time.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { LedgerEvent, OrderedBatch } from "../events.ts";
import { BlockServer } from "./block_server.ts";
import { HandoverServer } from "./handover_server.ts";
import type { LedgerInput } from "./input.ts";

const STATUS_INTERVAL_MS = 1000;
/** A link that lags this much has no room for a signature on every batch. Heartbeats carry one. */
const CHOKED_MS = 3000;

interface Context {
  readonly shared: LedgerInput;
  readonly server: BlockServer;
  readonly handovers: HandoverServer;
}

function append(shared: LedgerInput, batch: OrderedBatch): void {
  const { ledger, peers } = shared;
  // It may have copied the closing block before, and only now knows what to sign of it.
  if (!ledger.append(batch) && !batch.closing) return;
  if (batch.closing || peers.room > 0 || peers.quorumLagMs < CHOKED_MS) signCheckpoint(shared);
}

function signCheckpoint({ ledger, outbox }: LedgerInput): void {
  const signed = ledger.sign();
  if (signed) outbox.send("all", { type: "checkpoint", ...signed });
}

/** Moves finality up to the log, and wakes the actors that wait for either. */
function advance({ shared, handovers }: Context): void {
  const { ledger, finality, journal, log, mail, currentEpoch } = shared;
  ledger.advance();
  handovers.spread();
  const { seats } = shared.seating;
  if (shared.seating.refresh()) {
    mail.post("resharing", { type: "review" });
    // Newcomers count only those that they have heard.
    if (shared.seating.seats !== seats) mail.post("ledger", { type: "announce" });
  }
  if (journal.protocol === 1 && log.isClosed && log.hasClosed(journal.epoch)) {
    currentEpoch?.mail.post("creator", { type: "reason" });
  }
  if (ledger.isBehind) mail.post("catchUp", { type: "behind" });
  if (!currentEpoch || finality.openEpoch > journal.epoch) {
    mail.post("member", { type: "advanced" });
    mail.post("keys", { type: "review" });
  }
}

function announce(shared: LedgerInput): void {
  const { finality, log, journal, outbox } = shared;
  signCheckpoint(shared);
  outbox.send("all", {
    type: "status",
    epoch: finality.openEpoch,
    length: log.length,
    certifiedBlocks: finality.highest?.checkpoint.blocks ?? 0,
    // To hurry epochs for a key that is in use elsewhere would never end.
    signsFrom: shared.membership.isKeyInUse ? 0 : journal.signsFrom,
  });
  shared.ledger.keepCertificate();
}

function beat(shared: LedgerInput): void {
  const { peers, progress, journal, clockWatch, upgrade, outbox, clock } = shared;
  peers.beat();
  progress.beat();
  clockWatch.beat();
  shared.seating.beat();
  shared.spaceWatch.beat();
  shared.setAside.beat();
  journal.tidy();
  if (journal.protocol > 1) outbox.send("all", { type: "clock", clockMs: clockOf(clock.nowMs()) });
  else if (upgrade.noticeConsent()) shared.currentEpoch?.mail.post("creator", { type: "reason" });
}

/** A peer that lacks a seal or a certificate gets it. One that sits out is helped back in. */
function answerStatus({ shared, handovers }: Context, status: From<Message, "status">): void {
  const { finality: { seal, reached, openEpoch }, outbox, peers } = shared;
  const { from, epoch, length, signsFrom } = status;
  peers.noteClaims(from, { epoch, length, signsFrom });
  if (signsFrom > openEpoch) shared.currentEpoch?.mail.post("creator", { type: "reason" });
  if (!peers.spend(from, "requests")) return;
  // Without the handovers, it could not check the rest.
  if (!handovers.sendSince(from, epoch)) return;
  if (seal && epoch < openEpoch) outbox.send(from, { type: "certificate", certificate: seal });
  if (reached && status.certifiedBlocks < reached.checkpoint.blocks) {
    outbox.send(from, { type: "certificate", certificate: reached });
  }
}

/** Appends batches to the log, and signs and gathers its checkpoints. */
export const ledger = setup({
  types: { input: {} as LedgerInput, context: {} as Context, events: {} as LedgerEvent },
  guards: {
    isCertified: ({ context: { shared } }) =>
      (shared.finality.reached?.checkpoint.blocks ?? 0) === shared.log.blocks,
    isUncertified: ({ context: { shared } }) =>
      (shared.finality.reached?.checkpoint.blocks ?? 0) < shared.log.blocks,
    awaitsSeal: ({ context: { shared: { log, finality } } }) =>
      log.isClosed && log.hasClosed(finality.openEpoch),
    isPastSeal: ({ context: { shared: { log, finality } } }) =>
      !log.isClosed || !log.hasClosed(finality.openEpoch),
  },
  actions: {
    advance: ({ context }) => advance(context),
    announce: ({ context }) => announce(context.shared),
    beat: ({ context }) => beat(context.shared),
  },
  delays: {
    patience: ({ context }) =>
      Math.max(4 * context.shared.pace.patienceMs, context.shared.peers.quorumLagMs),
  },
}).createMachine({
  id: "ledger",
  context: ({ input: shared }) => ({
    shared,
    server: new BlockServer(shared),
    handovers: new HandoverServer(shared),
  }),
  type: "parallel",
  on: {
    batch: { actions: [({ context, event }) => append(context.shared, event.batch), "advance"] },
    advanced: { actions: "advance" },
    checkpoint: {
      actions: [({ context: { shared }, event: { checkpoint, signature, from, ordinal = 0 } }) => {
        if (ordinal !== shared.committee.ordinal) return;
        if (!shared.peers.spend(from, "checkpoints")) return;
        if (!shared.ledger.endorse(checkpoint, { signer: from, signature })) {
          shared.peers.blame(from);
        }
      }, "advance"],
    },
    certificate: {
      actions: [({ context: { shared }, event }) => {
        if (!shared.ledger.accept(event.certificate)) shared.peers.blame(event.from);
      }, "advance"],
    },
    handover: {
      actions: [({ context: { shared }, event }) => {
        if (!shared.ledger.acceptHandover(event.handover)) shared.peers.blame(event.from);
      }, "advance"],
    },
    status: { actions: ({ context, event }) => answerStatus(context, event) },
    clock: {
      actions: ({ context, event }) => context.shared.clockWatch.hear(event.from, event.clockMs),
    },
    wantRange: { actions: ({ context, event }) => context.server.answer(event) },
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
