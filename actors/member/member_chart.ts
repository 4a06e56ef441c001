import { and, assign, fromPromise, not, setup } from "xstate";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { epochPlan } from "../epoch/plan.ts";
import { readLog } from "../ledger/read_log.ts";
import { supervisor } from "../runtime/supervisor_chart.ts";
import { forgetRestoration } from "../store/restoration.ts";
import type { Node } from "../validator/state.ts";
import { EarlyMessages } from "./early_messages.ts";
import { adoptCoinKeys, chosenBoxes } from "./keyring.ts";
import { answerRecall, Recall } from "./recall.ts";

const RECALL_INTERVAL_MS = 250;
const KEYS_RETRY_MS = 500;

export type MemberEvent =
  /** The log has grown, or a seal has become known. */
  | { type: "advanced" }
  | { type: "linked" }
  | { type: "epochStarted" }
  /** The validator is about to promise to order no more in this epoch. */
  | { type: "freeze"; epoch: number }
  /** An older process is running with this validator's key. */
  | { type: "twin" }
  | From<Message, "recall" | "recalled" | "epoch">;

export interface MemberContext {
  readonly node: Node;
  readonly recall: Recall;
  readonly early: EarlyMessages;
}

function holdsSealedLog({ log, finality }: Node): boolean {
  return log.blocks >= (finality.seal?.checkpoint.blocks ?? 0);
}

/** Takes the validator from one epoch to the next, and decides when it may take part in one. */
export const member = setup({
  types: { input: {} as Node, context: {} as MemberContext, events: {} as MemberEvent },
  actors: {
    epoch: supervisor,
    openKeys: fromPromise<void, Node>(async ({ input: node }) => {
      const boxes = readLog(node, () => chosenBoxes(node));
      if (boxes) await adoptCoinKeys(node, boxes);
    }),
  },
  guards: {
    isRecalled: ({ context }) => context.recall.complete,
    isSealedAndLogged: ({ context: { node } }) =>
      node.finality.openEpoch > node.journal.epoch && holdsSealedLog(node),
    isEpochsBehind: ({ context: { node } }) => node.finality.openEpoch > node.journal.epoch + 1,
    isAtOpenEpoch: ({ context: { node } }) =>
      node.finality.openEpoch === node.journal.epoch && holdsSealedLog(node),
    endsSilence: ({ context: { node } }) =>
      !node.maySign && node.finality.openEpoch >= node.journal.silentUntil,
    hasTwin: ({ context }) => context.node.twins.hasElder,
    isFrozen: ({ context }) => context.node.journal.isFrozen,
    hasKeys: ({ context: { node } }) => node.journal.epoch === 0 || node.coinKeys !== undefined,
  },
  actions: {
    askPeers: ({ context }) => context.recall.ask(),
    recallAnew: assign(({ context }, endsSilence: boolean) => ({
      recall: new Recall(context.node, endsSilence),
    })),
    warnOfTwin: ({ context: { node } }) =>
      node.ports.logger("error", "another process is running with this key: standing by"),
    conclude: ({ context }) => context.recall.conclude(),
    pruneEpoch: ({ context: { node, recall } }) => {
      // The operator's word holds until a later epoch has ended as usual, with this validator in it.
      const isOver = node.restoration.mayClose && node.maySign && !node.journal.isFrozen &&
        node.journal.epoch > recall.openEpoch;
      node.store.beginEpochAfter(node.finality.seal!);
      if (isOver) node.restoration = forgetRestoration(node.ports.disk);
      node.ports.logger("debug", "an epoch begins", {
        epoch: node.journal.epoch,
        length: node.log.length,
      });
    },
    reportStopped: ({ context: { node: { mail, journal } } }) =>
      mail.post("closer", { type: "stopped", epoch: journal.epoch }),
    closeEpoch: ({ context }) => context.node.scope?.close(),
    goOn: ({ context }) => context.node.mail.post("member", { type: "advanced" }),
  },
}).createMachine({
  id: "member",
  context: ({ input: node }) => ({ node, recall: new Recall(node), early: new EarlyMessages() }),
  initial: "recalling",
  on: {
    twin: { target: ".standingBy", actions: "warnOfTwin" },
    recall: { actions: ({ context, event }) => answerRecall(context.node, event, false) },
    // Only a quorum is waited for, but a late answer still counts.
    recalled: { actions: [({ context, event }) => context.recall.take(event), "conclude"] },
    epoch: {
      actions: ({ context: { node, early }, event }) => {
        const ahead = event.epoch - node.finality.openEpoch;
        if (event.epoch === node.scope?.epoch) node.scope.route(event.from, event.message);
        else if (ahead === 0 || ahead === 1) early.hold(event);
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
            answerRecall(context.node, event, true);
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
            actions: { type: "recallAnew", params: false },
          },
          { target: "standingBy", reenter: true },
        ],
      },
    },
    catchingUp: {
      on: {
        advanced: [
          {
            guard: and(["isSealedAndLogged", "endsSilence"]),
            target: "recalling",
            actions: ["pruneEpoch", { type: "recallAnew", params: true }],
          },
          { guard: "isSealedAndLogged", target: "openingKeys", actions: "pruneEpoch" },
          { guard: "isAtOpenEpoch", target: "openingKeys" },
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
            input: ({ context }) => context.node,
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
      invoke: { id: "epoch", src: "epoch", input: ({ context }) => epochPlan(context.node) },
      exit: "closeEpoch",
      on: {
        freeze: {
          guard: ({ context, event }) => event.epoch === context.node.journal.epoch,
          target: "frozen",
        },
        epochStarted: [
          // By now the voter has replayed the journal, which mends what the log may have lost.
          { guard: "isFrozen", target: "frozen" },
          { actions: ({ context: { node, early } }) => node.scope && early.release(node.scope) },
        ],
        advanced: [
          { guard: "isSealedAndLogged", target: "catchingUp", actions: "goOn" },
          { guard: "isEpochsBehind", target: "catchingUp" },
        ],
      },
    },
  },
});
