import { and, assign, not, setup } from "xstate";
import { present } from "../../protocol/errors.ts";
import type { MemberEvent } from "../events.ts";
import { supervisor } from "../runtime/supervisor_chart.ts";
import { EarlyMessages } from "./early_messages.ts";
import { epochPlan } from "./epoch_plan.ts";
import type { MemberInput } from "./input.ts";
import { answerRecall, audienceOf, type Occasion, Recall } from "./recall.ts";

const RECALL_INTERVAL_MS = 250;

export interface MemberContext {
  readonly shared: MemberInput;
  readonly recall: Recall;
  readonly early: EarlyMessages;
}

function holdsSealedLog({ log, finality, ledger }: MemberInput): boolean {
  return log.blocks >= (finality.seal?.checkpoint.blocks ?? 0) && !ledger.isHandoverDue;
}

/**
 * After a handover it waits for its share too. Were it to make units without, too few shares of some
 * round's secret might exist, for good.
 */
function hasKeys({ committee, journal: { epoch }, keyring: { coinKeys } }: MemberInput): boolean {
  if (epoch === 0) return true;
  return coinKeys?.committee.ordinal === committee.ordinal &&
    (committee.ordinal === 0 || coinKeys.tossingKey !== undefined);
}

/** Takes the validator from one epoch to the next, and decides when it may take part in one. */
export const member = setup({
  types: { input: {} as MemberInput, context: {} as MemberContext, events: {} as MemberEvent },
  actors: {
    epoch: supervisor,
  },
  guards: {
    isRecalled: ({ context }) => context.recall.complete,
    isSealedAndLogged: ({ context: { shared } }) =>
      shared.finality.openEpoch > shared.journal.epoch && holdsSealedLog(shared),
    isEpochsBehind: ({ context: { shared } }) =>
      shared.finality.openEpoch > shared.journal.epoch + 1,
    isAtOpenEpoch: ({ context: { shared } }) =>
      shared.finality.openEpoch === shared.journal.epoch && holdsSealedLog(shared),
    resumesSigning: ({ context: { shared } }) =>
      !shared.journal.maySign && shared.finality.openEpoch >= shared.journal.signsFrom,
    hasRecalled: ({ context }) => context.shared.membership.hasRecalled,
    hasTwin: ({ context }) => context.shared.twins.hasElder,
    isFrozen: ({ context }) => context.shared.journal.isFrozen,
    hasKeys: ({ context }) => hasKeys(context.shared),
    isMember: ({ context }) => context.shared.seating.isMember,
    mustRecall: ({ context: { shared, recall } }) => {
      const audience = audienceOf(shared);
      return !!audience && audience.name !== recall.audience.name;
    },
    hasNoAudience: ({ context }) => !audienceOf(context.shared),
    isLeftBehind: ({ context: { shared } }) => shared.journal.epoch < shared.committee.sinceEpoch,
  },
  actions: {
    askPeers: ({ context }) => context.recall.ask(),
    recallAnew: assign(({ context }, occasion: Occasion) => ({
      recall: new Recall(context.shared, occasion),
    })),
    recallElsewhere: assign(({ context: { shared, recall } }) => ({
      recall: new Recall(shared, shared.membership.hasRecalled ? "handover" : recall.occasion),
    })),
    noteRecalled: ({ context }, hasRecalled: boolean) =>
      void (context.shared.membership.hasRecalled = hasRecalled),
    warnOfTwin: ({ context: { shared } }) =>
      shared.logger("error", "another process is running with this key: standing by"),
    conclude: ({ context }) => context.recall.conclude(),
    pruneEpoch: ({ context: { shared, recall } }) => {
      // The operator's word holds until a later epoch has ended as usual, with this validator in it.
      const isOver = shared.membership.restoration.mayClose && shared.journal.maySign &&
        !shared.journal.isFrozen &&
        shared.journal.epoch > recall.openEpoch;
      shared.store.beginEpochAfter(present(shared.finality.seal, "an epoch is left on its seal"));
      if (isOver) shared.membership.forgetRestoration();
      shared.logger("debug", "an epoch begins", {
        epoch: shared.journal.epoch,
        length: shared.log.length,
      });
    },
    resumeEpoch: ({ context: { shared } }) => shared.journal.resumeAfter(shared.finality.seal),
    reportStopped: ({ context: { shared: { mail, journal } } }) =>
      mail.post("closer", { type: "stopped", epoch: journal.epoch }),
    closeEpoch: ({ context }) => context.shared.epochSlot.close(),
    goOn: ({ context }) => context.shared.mail.post("member", { type: "advanced" }),
  },
}).createMachine({
  id: "member",
  context: ({ input: shared }) => ({
    shared,
    recall: new Recall(shared, "start"),
    early: new EarlyMessages(),
  }),
  initial: "recalling",
  on: {
    twin: { target: ".standingBy", actions: "warnOfTwin" },
    recall: { actions: ({ context, event }) => answerRecall(context.shared, event, "recall") },
    // Only a quorum is waited for, but a late answer still counts.
    recalled: {
      guard: "hasRecalled",
      actions: [({ context, event }) => context.recall.take(event), "conclude"],
    },
    epoch: {
      actions: ({ context: { shared, early }, event }) => {
        const ahead = event.epoch - shared.finality.openEpoch;
        if (event.epoch === shared.currentEpoch?.epoch) {
          shared.currentEpoch.route(event);
        } else if (ahead === 0 || ahead === 1) early.hold(event);
      },
    },
  },
  states: {
    recalling: {
      entry: [{ type: "noteRecalled", params: false }, "askPeers"],
      always: [
        { guard: "hasNoAudience", target: "guest", actions: "goOn" },
        { guard: "mustRecall", target: "recalling", reenter: true, actions: "recallElsewhere" },
        {
          guard: "isRecalled",
          target: "catchingUp",
          actions: ["conclude", { type: "noteRecalled", params: true }, "goOn"],
        },
      ],
      after: { [RECALL_INTERVAL_MS]: { target: "recalling", reenter: true } },
      on: {
        linked: { actions: "askPeers" },
        recalled: { actions: ({ context, event }) => context.recall.take(event) },
        recall: {
          actions: ({ context, event }) => {
            const isRunning = context.recall.occasion === "handover";
            answerRecall(context.shared, event, isRunning ? "recall" : "starting");
            context.recall.askBack(event.from);
          },
        },
      },
    },
    standingBy: {
      // Each question makes the other process show itself again.
      entry: [{ type: "noteRecalled", params: false }, "askPeers"],
      on: { twin: {}, recalled: {} },
      after: {
        [RECALL_INTERVAL_MS]: [
          {
            guard: not("hasTwin"),
            target: "recalling",
            actions: { type: "recallAnew", params: "start" },
          },
          { target: "standingBy", reenter: true },
        ],
      },
    },
    // It has no vote. It keeps its journal at the open epoch, for the sake of the seal.
    guest: {
      on: {
        advanced: [
          { guard: "mustRecall", target: "recalling", actions: "recallElsewhere" },
          { guard: "isSealedAndLogged", actions: "pruneEpoch" },
        ],
      },
    },
    catchingUp: {
      on: {
        advanced: [
          { guard: "mustRecall", target: "recalling", actions: "recallElsewhere" },
          { guard: not("isMember"), target: "guest", actions: "goOn" },
          {
            guard: and(["isSealedAndLogged", "resumesSigning"]),
            target: "recalling",
            actions: ["pruneEpoch", { type: "recallAnew", params: "resuming" }],
          },
          { guard: "isSealedAndLogged", target: "awaitingKeys", actions: "pruneEpoch" },
          { guard: "isAtOpenEpoch", target: "awaitingKeys", actions: "resumeEpoch" },
        ],
      },
    },
    awaitingKeys: {
      always: [
        { guard: "isLeftBehind", target: "catchingUp", actions: "goOn" },
        { guard: "hasKeys", target: "inEpoch" },
      ],
      on: { advanced: { guard: "isSealedAndLogged", target: "catchingUp", actions: "goOn" } },
    },
    frozen: {
      entry: ["goOn", "reportStopped"],
      on: {
        advanced: [
          { guard: "isSealedAndLogged", target: "catchingUp", actions: "goOn" },
          { guard: "isEpochsBehind", target: "catchingUp" },
        ],
      },
    },
    inEpoch: {
      entry: "goOn",
      invoke: { id: "epoch", src: "epoch", input: ({ context }) => epochPlan(context.shared) },
      exit: "closeEpoch",
      on: {
        freeze: {
          guard: ({ context, event }) => event.epoch === context.shared.journal.epoch,
          target: "frozen",
        },
        epochStarted: [
          // By now the voter has replayed the journal, which mends what the log may have lost.
          { guard: "isFrozen", target: "frozen" },
          {
            actions: ({ context: { shared, early } }) =>
              shared.currentEpoch && early.release(shared.currentEpoch),
          },
        ],
        advanced: [
          { guard: "isSealedAndLogged", target: "catchingUp", actions: "goOn" },
          { guard: "isEpochsBehind", target: "catchingUp" },
        ],
      },
    },
  },
});
