import { assign, setup } from "xstate";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { CatchUpEvent } from "../events.ts";
import { Copier, holds, verifiedBlocks } from "./copier.ts";
import type { CatchUpInput } from "./input.ts";

/** While the DAG can still supply the blocks, copying them too would be waste. */
const IN_EPOCH_GRACE_MS = 700;
const REPAIR_GRACE_MS = 20_000;
const CHECK_MS = 150;

interface Context {
  readonly shared: CatchUpInput;
  readonly copier: Copier;
  /** How far the log and the DAG had come when the wait began, and when that was. */
  readonly progress: number;
  readonly sinceMs: number;
}

function heal(shared: CatchUpInput, event: From<Message, "segment">): void {
  const { damaged } = shared.reader;
  if (![...damaged].some((height) => holds(event, height))) return;
  for (const block of verifiedBlocks(shared, event)) {
    if (!shared.ledger.heal(block)) continue;
    shared.logger("info", "a damaged block is whole again", { height: block.header.height });
  }
}

/** Copies the certified log from peers: what this validator missed, and what its disk damaged. */
export const catchUp = setup({
  types: { input: {} as CatchUpInput, context: {} as Context, events: {} as CatchUpEvent },
  guards: {
    isBehind: ({ context }) => context.shared.ledger.isBehind,
    isCurrent: ({ context }) => !context.shared.ledger.isBehind,
    isBeyondDag: ({ context: { shared } }) =>
      !shared.currentEpoch || shared.finality.openEpoch > shared.currentEpoch.epoch,
    hasGrown: ({ context }) => context.shared.ledger.gains > context.progress,
    isStuck: ({ context: { shared, sinceMs } }) =>
      shared.nowMs - sinceMs >=
        (shared.downloads.isAwaited
          ? REPAIR_GRACE_MS
          : IN_EPOCH_GRACE_MS + 2 * shared.pace.fetchAfterMs),
    awaitsNone: ({ context }) => context.copier.awaited.length === 0,
    isIntact: ({ context }) => context.shared.reader.damaged.size === 0,
  },
  actions: {
    mark: assign(({ context: { shared } }) => ({
      progress: shared.ledger.gains,
      sinceMs: shared.nowMs,
    })),
    ask: ({ context }) => context.copier.ask(),
    take: ({ context, event }) => {
      if (event.type === "segment") context.copier.take(event);
    },
    giveUpOnLate: ({ context }) => context.copier.giveUpOnLate(),
    rest: ({ context }) => context.copier.rest(),
    askForDamaged: ({ context: { shared } }) => {
      for (const height of [...shared.reader.damaged].slice(0, 8)) {
        const peer = shared.peers.random();
        if (peer !== undefined) {
          shared.outbox.send(peer, { type: "wantBlocks", height, single: true });
        }
      }
    },
  },
  delays: { answer: ({ context }) => context.copier.sources.waitMs },
}).createMachine({
  id: "catchUp",
  context: ({ input: shared }) => ({
    shared,
    copier: new Copier(shared),
    progress: 0,
    sinceMs: 0,
  }),
  type: "parallel",
  states: {
    log: {
      initial: "current",
      // A slow answer is as good as a quick one.
      on: {
        segment: { actions: "take" },
        refused: { actions: ({ context, event }) => context.copier.end(event.peer) },
        skipped: ".copying",
      },
      states: {
        current: { on: { behind: { guard: "isBehind", target: "behind", actions: "mark" } } },
        behind: {
          after: {
            [CHECK_MS]: [
              { guard: "isCurrent", target: "current" },
              { guard: "isBeyondDag", target: "copying" },
              { guard: "hasGrown", target: "behind", reenter: true, actions: "mark" },
              { guard: "isStuck", target: "copying" },
              { target: "behind", reenter: true },
            ],
          },
        },
        copying: {
          exit: "rest",
          on: { segment: { target: ".reviewing", actions: "take" } },
          initial: "asking",
          states: {
            asking: { entry: "ask", always: "awaitingAnswers" },
            awaitingAnswers: { after: { [CHECK_MS]: "reviewing" } },
            reviewing: {
              entry: "giveUpOnLate",
              always: [
                { guard: "isCurrent", target: "#catchUp.log.current" },
                { guard: "isBeyondDag", target: "asking" },
                { guard: "awaitsNone", target: "#catchUp.log.behind", actions: "mark" },
                { target: "awaitingAnswers" },
              ],
            },
          },
        },
      },
    },
    disk: {
      initial: "intact",
      on: {
        damaged: {
          target: ".healing",
          actions: ({ context: { shared }, event: { height } }) =>
            shared.logger("warn", "a block is damaged: fetching it from peers", { height }),
        },
      },
      states: {
        intact: {},
        healing: {
          entry: "askForDamaged",
          on: { segment: { actions: ({ context, event }) => heal(context.shared, event) } },
          always: { guard: "isIntact", target: "intact" },
          after: { answer: { target: "healing", reenter: true } },
        },
      },
    },
  },
});
