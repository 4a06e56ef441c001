import { assign, setup } from "xstate";
import { unlessInvalid } from "../../protocol/errors.ts";
import type { OpenBlock } from "../../protocol/log/block.ts";
import { verifySegment } from "../../protocol/log/proof.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { CatchUpInput } from "./input.ts";
import { Sources } from "./sources.ts";

/** While the DAG can still supply the blocks, copying them too would be waste. */
const IN_EPOCH_GRACE_MS = 700;
const REPAIR_GRACE_MS = 20_000;
const CHECK_MS = 150;

type SegmentEvent = From<Message, "segment">;

export type CatchUpEvent = { type: "behind" } | { type: "damaged"; height: number } | SegmentEvent;

interface Context {
  readonly shared: CatchUpInput;
  readonly sources: Sources;
  readonly source: number | undefined;
  /** How far the log and the DAG had come when the wait began, and when that was. */
  readonly progress: number;
  readonly sinceMs: number;
}

function verified(shared: CatchUpInput, { segment, from }: SegmentEvent): OpenBlock[] {
  // Its signatures may be good, but its blocks are no part of the log.
  if (shared.finality.isGivenUp(segment.anchor.certificate.checkpoint)) return [];
  const blocks = unlessInvalid(() => verifySegment(shared.committee, segment));
  if (!blocks) shared.peers.blame(from);
  return blocks ?? [];
}

function holds({ segment: { blocks } }: SegmentEvent, height: number): boolean {
  return blocks[height - (blocks[0]?.header.height ?? 0)] !== undefined;
}

/** Gives how many blocks were new. */
function copy(shared: CatchUpInput, event: SegmentEvent): number {
  const { log, ledger, mail } = shared;
  if (!holds(event, log.blocks)) return 0;
  const grown = ledger.copyCertified(verified(shared, event), event.segment.anchor.certificate);
  if (grown > 0) mail.post("ledger", { type: "advanced" });
  return Math.min(grown, event.segment.blocks.length);
}

function heal(shared: CatchUpInput, event: SegmentEvent): void {
  const { damaged } = shared.reader;
  if (![...damaged].some((height) => holds(event, height))) return;
  for (const block of verified(shared, event)) {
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
    isOverdue: ({ context: { shared, sources, sinceMs } }) =>
      shared.nowMs - sinceMs >= sources.waitMs && !shared.downloads.isAwaited,
    isIntact: ({ context }) => context.shared.reader.damaged.size === 0,
    endsAnswer: ({ context, event }) =>
      event.type === "segment" && event.from === context.source && event.last,
  },
  actions: {
    mark: assign(({ context: { shared } }) => ({
      progress: shared.ledger.gains,
      sinceMs: shared.nowMs,
    })),
    chooseSource: assign({ source: ({ context }) => context.sources.choose() }),
    ask: ({ context: { sources, source } }) => source === undefined || sources.ask(source),
    copy: ({ context: { shared, sources }, event }) => {
      if (event.type === "segment") sources.credit(event.from, copy(shared, event), event.last);
    },
    rateSource: ({ context: { sources, source } }) => source === undefined || sources.rate(source),
    askForDamaged: ({ context: { shared } }) => {
      for (const height of [...shared.reader.damaged].slice(0, 8)) {
        const peer = shared.peers.random();
        if (peer !== undefined) {
          shared.outbox.send(peer, { type: "wantBlocks", height, single: true });
        }
      }
    },
  },
  delays: { answer: ({ context }) => context.sources.waitMs },
}).createMachine({
  id: "catchUp",
  context: ({ input: shared }) => ({
    shared,
    sources: new Sources(shared),
    source: undefined,
    progress: 0,
    sinceMs: 0,
  }),
  type: "parallel",
  states: {
    log: {
      initial: "current",
      // A slow answer is as good as a quick one.
      on: { segment: { actions: "copy" } },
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
          entry: ["mark", "chooseSource", "ask"],
          on: { segment: { guard: "endsAnswer", target: "answered", actions: "copy" } },
          initial: "awaitingAnswer",
          states: {
            // What is learned of the link meanwhile can lengthen the wait.
            awaitingAnswer: {
              after: {
                [CHECK_MS]: [
                  { guard: "isOverdue", target: "#catchUp.log.answered" },
                  { target: "awaitingAnswer", reenter: true },
                ],
              },
            },
          },
        },
        answered: {
          entry: "rateSource",
          always: [
            { guard: "isCurrent", target: "current" },
            { guard: "isBeyondDag", target: "copying" },
            { target: "behind", actions: "mark" },
          ],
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
