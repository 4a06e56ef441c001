import { assign, not, setup } from "xstate";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";
import { Commitments } from "./pledges.ts";

const MAX_RETRY_MS = 1000;

export type AlertEvent =
  /** An alert has been delivered, or the DAG has grown. */
  { type: "review" } | From<EpochMessage, "links">;

interface Input {
  readonly scope: Scope;
  readonly forker: number;
}

interface Context extends Input {
  readonly commitments: Commitments;
  readonly retries: number;
}

/** All that follows from one validator's fork: the own alert, and the chains that others commit to. */
export const alert = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as AlertEvent },
  guards: {
    maySign: ({ context }) => context.scope.node.maySign,
    isOwnAlertDelivered: ({ context: { scope, forker } }) =>
      scope.store.forks.alertBy(scope.node.me, forker) !== undefined,
    needsLinks: ({ context }) => context.commitments.needsLinks,
    needsUnits: ({ context }) => context.commitments.needsUnits,
    hasFarChain: ({ context }) => context.commitments.hasFarChain,
  },
  actions: {
    broadcastAlert: ({ context }) => context.scope.mail.post("broadcasts", { type: "own" }),
    review: ({ context }) => context.commitments.review(),
    ask: ({ context }) => context.commitments.ask(false),
    askAgain: ({ context }) => context.commitments.ask(true),
  },
  delays: {
    patience: ({ context: { scope, retries } }) =>
      Math.min(MAX_RETRY_MS, 2 * scope.node.patienceMs * 1.5 ** retries) +
      Math.min(MAX_RETRY_MS, scope.node.peers.quorumLagMs),
  },
}).createMachine({
  id: "alert",
  context: ({ input }) => ({
    ...input,
    commitments: new Commitments(input.scope, input.forker),
    retries: 0,
  }),
  type: "parallel",
  states: {
    ownAlert: {
      initial: "forkSeen",
      states: {
        forkSeen: {
          always: [
            { guard: "isOwnAlertDelivered", target: "delivered" },
            { guard: "maySign", target: "broadcasting" },
          ],
        },
        broadcasting: {
          entry: "broadcastAlert",
          always: { guard: "isOwnAlertDelivered", target: "delivered" },
        },
        delivered: {},
      },
    },
    committedChains: {
      initial: "admitted",
      on: {
        review: { actions: ["review", "ask"] },
        links: {
          actions: [({ context, event }) => context.commitments.follow(event.links), "ask"],
        },
      },
      states: {
        admitted: {
          entry: assign({ retries: 0 }),
          always: [
            { guard: "needsUnits", target: "incomplete" },
            { guard: "hasFarChain", target: "incomplete" },
          ],
        },
        incomplete: {
          after: {
            patience: {
              target: "incomplete",
              reenter: true,
              actions: [
                "review",
                "askAgain",
                assign({ retries: ({ context }) => context.retries + 1 }),
              ],
            },
          },
          initial: "awaitingRound",
          states: {
            awaitingRound: {
              always: [
                { guard: "needsLinks", target: "verifyingTopDown" },
                { guard: "needsUnits", target: "fetchingBottomUp" },
                { guard: not("hasFarChain"), target: "#alert.committedChains.admitted" },
              ],
            },
            verifyingTopDown: { always: { guard: not("needsLinks"), target: "awaitingRound" } },
            fetchingBottomUp: {
              always: [
                { guard: "needsLinks", target: "verifyingTopDown" },
                { guard: not("needsUnits"), target: "awaitingRound" },
              ],
            },
          },
        },
      },
    },
  },
});
