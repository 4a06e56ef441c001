import { and, fromCallback, not, setup } from "xstate";
import { Calls } from "./calls.ts";
import type { FetchInput } from "./input.ts";
import { Leaping } from "./leaping.ts";
import { Ranges } from "./ranges.ts";
import { Tips } from "./tips.ts";

const CHECK_MS = 100;

interface Context {
  readonly shared: FetchInput;
  readonly calls: Calls;
  readonly tips: Tips;
  readonly ranges: Ranges;
  readonly leaping: Leaping;
}

type FetchEvent = { type: "answered"; take(): void } | { type: "review" };

/** Copies the certified log from those who answer as they do to a client. */
export const fetcher = setup({
  types: { input: {} as FetchInput, context: {} as Context, events: {} as FetchEvent },
  actors: {
    calls: fromCallback<FetchEvent, Context>(({ input: { shared, calls }, sendBack }) =>
      calls.open((take) => shared.dispatcher.enqueue(() => sendBack({ type: "answered", take })))
    ),
  },
  guards: {
    isBehind: ({ context }) => context.shared.ledger.isBehind,
    isPruned: ({ context }) => context.leaping.isPruned,
    hasWaited: ({ context }) => context.leaping.hasWaited,
    isDelivered: ({ context }) => context.leaping.wait.isDelivered,
    hasSkipped: ({ context }) => context.leaping.hasEnded,
  },
  actions: {
    take: ({ event }) => {
      if (event.type === "answered") event.take();
    },
    ask: ({ context: { shared, tips, ranges }, self }) => {
      shared.fetchRole.sources.follow(shared.committee);
      if (shared.fetchRole.isWanted()) {
        tips.ask();
        ranges.ask();
      } else ranges.rest();
      // Guards must see what the answer has changed.
      self.send({ type: "review" });
    },
    beginWait: ({ context }) => context.leaping.wait.begin(),
    askForStart: ({ context }) => context.leaping.ask(),
    rest: ({ context }) => context.leaping.rest(),
    forgetOffers: ({ context }) => context.leaping.forgetOffers(),
  },
}).createMachine({
  id: "fetcher",
  context: ({ input: shared }) => {
    const calls = new Calls(shared);
    const tips = new Tips(shared, calls);
    return {
      shared,
      calls,
      tips,
      ranges: new Ranges(shared, calls, tips),
      leaping: new Leaping(shared, calls),
    };
  },
  invoke: { id: "calls", src: "calls", input: ({ context }) => context },
  type: "parallel",
  on: { answered: { actions: ["take", "ask"] } },
  states: {
    log: {
      initial: "current",
      states: {
        current: {
          entry: "forgetOffers",
          on: { review: { guard: "isBehind", target: "copying" } },
        },
        copying: {
          on: {
            review: [
              { guard: not("isBehind"), target: "current" },
              { guard: "isPruned", target: "awaitingArchive" },
            ],
          },
        },
        awaitingArchive: {
          entry: "beginWait",
          on: {
            review: [
              { guard: not("isPruned"), target: "copying" },
              {
                guard: and(["hasWaited", "isDelivered"]),
                target: "awaitingArchive",
                reenter: true,
              },
              { guard: "hasWaited", target: "skipping" },
            ],
          },
        },
        skipping: {
          entry: "askForStart",
          exit: "rest",
          on: {
            review: [
              { guard: not("isPruned"), target: "copying" },
              { guard: "hasSkipped", target: "awaitingArchive" },
              { actions: "askForStart" },
            ],
          },
        },
      },
    },
    timer: {
      initial: "waiting",
      states: {
        waiting: { after: { [CHECK_MS]: { target: "waiting", reenter: true, actions: "ask" } } },
      },
    },
  },
});
