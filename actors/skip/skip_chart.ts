import { and, not, setup } from "xstate";
import type { SkipEvent } from "../events.ts";
import type { SkipInput } from "./input.ts";
import { Skipping } from "./skipping.ts";
import { WindowServer } from "./window_server.ts";

const ASK_ALL_MS = 1000;
const CHECK_MS = 250;

interface Context {
  readonly shared: SkipInput;
  readonly skipping: Skipping;
  readonly server: WindowServer;
}

/** Takes the log past blocks that no peer delivers any more, and helps peers to do the same. */
export const skip = setup({
  types: { input: {} as SkipInput, context: {} as Context, events: {} as SkipEvent },
  guards: {
    isPrunedByAny: ({ context }) => context.skipping.isPrunedByAny,
    isPrunedByEnough: ({ context }) => context.skipping.isPrunedByEnough,
    mayGiveUp: ({ context }) => context.skipping.mayGiveUp,
    isBehind: ({ context }) => context.shared.ledger.isBehind,
    hasWaited: ({ context }) => context.skipping.hasWaited,
    isDelivered: ({ context }) => context.skipping.wait.isDelivered,
    isUnanswered: ({ context }) => context.skipping.isUnanswered,
  },
  actions: {
    notePruned: ({ context, event }) => {
      if (event.type === "pruned") context.skipping.notePruned(event);
    },
    serve: ({ context, event }) => {
      if (event.type === "wantWindow" || event.type === "wantFirstBlock") {
        context.server.answer(event);
      }
    },
    take: ({ context: { skipping }, event }) => {
      if (event.type === "pruned") return skipping.takePruned(event);
      if (event.type !== "window" && event.type !== "firstBlock") return;
      if (skipping.take(event)) skipping.goOn(event.from);
    },
    beginWait: ({ context }) => context.skipping.wait.begin(),
    countWitnesses: ({ context }) => context.skipping.countWitnesses(),
    askAll: ({ context }) => context.skipping.askAll(),
    goOn: ({ context }) => context.skipping.goOn(),
    rest: ({ context }) => context.skipping.rest(),
    forgetOffers: ({ context }) => context.skipping.offers.clear(),
  },
}).createMachine({
  id: "skip",
  context: ({ input: shared }) => ({
    shared,
    skipping: new Skipping(shared),
    server: new WindowServer(shared),
  }),
  initial: "idle",
  on: {
    pruned: { actions: "notePruned" },
    wantWindow: { actions: "serve" },
    wantFirstBlock: { actions: "serve" },
  },
  states: {
    idle: {
      on: {
        pruned: {
          guard: "isBehind",
          target: "waiting",
          actions: ["notePruned", "beginWait"],
        },
      },
    },
    waiting: {
      entry: "countWitnesses",
      after: {
        [ASK_ALL_MS]: [
          { guard: not("isBehind"), target: "idle", actions: "forgetOffers" },
          { guard: not("isPrunedByAny"), target: "waiting", reenter: true, actions: "beginWait" },
          {
            guard: and(["hasWaited", "isDelivered"]),
            target: "waiting",
            reenter: true,
            actions: "beginWait",
          },
          { guard: and(["hasWaited", "mayGiveUp"]), target: "fetching", actions: "goOn" },
          { guard: "isDelivered", target: "waiting", reenter: true },
          { target: "waiting", reenter: true, actions: "askAll" },
        ],
      },
    },
    fetching: {
      exit: "rest",
      on: {
        pruned: { actions: "take" },
        window: { actions: "take" },
        firstBlock: { actions: "take" },
        skipped: { target: "waiting", actions: "beginWait" },
      },
      initial: "awaitingAnswer",
      states: {
        awaitingAnswer: {
          after: {
            [CHECK_MS]: [
              { guard: not("isPrunedByEnough"), target: "#skip.waiting", actions: "beginWait" },
              { guard: "isUnanswered", target: "awaitingAnswer", reenter: true, actions: "goOn" },
              { target: "awaitingAnswer", reenter: true },
            ],
          },
        },
      },
    },
  },
});
