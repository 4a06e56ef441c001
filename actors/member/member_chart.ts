import { and, assign, fromPromise, not, setup } from "xstate";
import { type KeyBox, keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { decode } from "../../protocol/codec.ts";
import { present } from "../../protocol/errors.ts";
import type { MemberEvent } from "../events.ts";
import { supervisor } from "../runtime/supervisor_chart.ts";
import { EarlyMessages } from "./early_messages.ts";
import { epochPlan } from "./epoch_plan.ts";
import type { MemberInput } from "./input.ts";
import { answerRecall, type Occasion, Recall } from "./recall.ts";

const RECALL_INTERVAL_MS = 250;
const KEYS_RETRY_MS = 500;

export interface MemberContext {
  readonly shared: MemberInput;
  readonly recall: Recall;
  readonly early: EarlyMessages;
}

function holdsSealedLog({ log, finality }: MemberInput): boolean {
  return log.blocks >= (finality.seal?.checkpoint.blocks ?? 0);
}

/** The key boxes that setup chose: the body of block 0. `undefined` while that is damaged. */
export function chosenBoxes({ reader }: MemberInput): readonly KeyBox[] | undefined {
  const block = reader.firstBlock();
  return block && decode(keyBoxesCodec, block.body);
}

/** Takes the validator from one epoch to the next, and decides when it may take part in one. */
export const member = setup({
  types: { input: {} as MemberInput, context: {} as MemberContext, events: {} as MemberEvent },
  actors: {
    epoch: supervisor,
    openKeys: fromPromise<void, MemberInput>(async ({ input: shared }) => {
      const boxes = shared.reader.guard(() => chosenBoxes(shared));
      if (boxes) await shared.keyring.adopt(boxes);
    }),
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
    hasTwin: ({ context }) => context.shared.twins.hasElder,
    isFrozen: ({ context }) => context.shared.journal.isFrozen,
    hasKeys: ({ context: { shared } }) =>
      shared.journal.epoch === 0 || shared.keyring.coinKeys !== undefined,
  },
  actions: {
    askPeers: ({ context }) => context.recall.ask(),
    recallAnew: assign(({ context }, occasion: Occasion) => ({
      recall: new Recall(context.shared, occasion),
    })),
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
    recalled: { actions: [({ context, event }) => context.recall.take(event), "conclude"] },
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
      entry: "askPeers",
      always: { guard: "isRecalled", target: "catchingUp", actions: ["conclude", "goOn"] },
      after: { [RECALL_INTERVAL_MS]: { target: "recalling", reenter: true } },
      on: {
        linked: { actions: "askPeers" },
        recalled: { actions: ({ context, event }) => context.recall.take(event) },
        recall: {
          actions: ({ context, event }) => {
            answerRecall(context.shared, event, "starting");
            context.recall.askBack(event.from);
          },
        },
      },
    },
    standingBy: {
      // Each question makes the other process show itself again.
      entry: "askPeers",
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
    catchingUp: {
      on: {
        advanced: [
          {
            guard: and(["isSealedAndLogged", "resumesSigning"]),
            target: "recalling",
            actions: ["pruneEpoch", { type: "recallAnew", params: "resuming" }],
          },
          { guard: "isSealedAndLogged", target: "openingKeys", actions: "pruneEpoch" },
          { guard: "isAtOpenEpoch", target: "openingKeys", actions: "resumeEpoch" },
        ],
      },
    },
    openingKeys: {
      always: { guard: "hasKeys", target: "inEpoch" },
      initial: "summing",
      states: {
        summing: {
          invoke: {
            src: "openKeys",
            input: ({ context }) => context.shared,
            onDone: "awaitingBoxes",
          },
        },
        awaitingBoxes: { after: { [KEYS_RETRY_MS]: "summing" } },
      },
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
