import { assign, not, setup } from "xstate";
import type { EpochMessage, From } from "../../../protocol/wire/messages.ts";
import type { AlertInput } from "./input.ts";
import { Pledges } from "./pledges.ts";

const MAX_RETRY_MS = 1000;

export type AlertEvent =
  /** An alert has been delivered, or the DAG has grown. */
  { type: "review" } | From<EpochMessage, "links">;

interface Input {
  readonly shared: AlertInput;
  readonly forker: number;
}

interface Context extends Input {
  readonly pledges: Pledges;
  readonly retries: number;
}

/** All that follows from one validator's fork: the own alert, and the chains that others pledge. */
export const alert = setup({
  types: { input: {} as Input, context: {} as Context, events: {} as AlertEvent },
  guards: {
    maySign: ({ context }) => context.shared.journal.maySign,
    isOwnAlertDelivered: ({ context: { shared, forker } }) =>
      shared.store.forks.alertBy(shared.me, forker) !== undefined,
    needsLinks: ({ context }) => context.pledges.needsLinks,
    needsUnits: ({ context }) => context.pledges.needsUnits,
    hasFarChain: ({ context }) => context.pledges.hasFarChain,
  },
  actions: {
    broadcastAlert: ({ context }) => context.shared.mail.post("broadcasts", { type: "own" }),
    review: ({ context }) => context.pledges.review(),
    ask: ({ context }) => context.pledges.ask(false),
    askAgain: ({ context }) => context.pledges.ask(true),
  },
  delays: {
    patience: ({ context: { shared, retries } }) =>
      Math.min(MAX_RETRY_MS, 2 * shared.pace.patienceMs * 1.5 ** retries) +
      Math.min(MAX_RETRY_MS, shared.peers.quorumLagMs),
  },
}).createMachine({
  id: "alert",
  context: ({ input }) => ({
    ...input,
    pledges: new Pledges(input.shared, input.forker),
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
    pledgedChains: {
      initial: "admitted",
      on: {
        review: { actions: ["review", "ask"] },
        links: {
          actions: [({ context, event }) => context.pledges.follow(event.links), "ask"],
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
                { guard: not("hasFarChain"), target: "#alert.pledgedChains.admitted" },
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
