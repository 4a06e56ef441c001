import { assign, setup } from "xstate";
import { unlessInvalid } from "../../protocol/errors.ts";
import type { OpenBlock } from "../../protocol/log/block.ts";
import { verifySegment } from "../../protocol/log/proof.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { readLog } from "../ledger/read_log.ts";
import type { Node } from "../validator/state.ts";
import { Sources } from "./sources.ts";

/** While the DAG can still supply the blocks, copying them too would be waste. */
const IN_EPOCH_GRACE_MS = 700;
const REPAIR_GRACE_MS = 20_000;
const CHECK_MS = 150;

type SegmentEvent = From<Message, "segment">;

export type CatchUpEvent = { type: "behind" } | { type: "damaged"; height: number } | SegmentEvent;

interface Context {
  readonly node: Node;
  readonly sources: Sources;
  readonly source: number | undefined;
  /** How far the log and the DAG had come when the wait began, and when that was. */
  readonly progress: number;
  readonly sinceMs: number;
}

function verified(node: Node, { segment, from }: SegmentEvent): OpenBlock[] {
  const blocks = unlessInvalid(() => verifySegment(node.committee, segment));
  if (!blocks) node.peers.blame(from);
  return blocks ?? [];
}

function holds({ segment: { blocks } }: SegmentEvent, height: number): boolean {
  return blocks[height - (blocks[0]?.header.height ?? 0)] !== undefined;
}

/** Gives how many blocks were new. */
function copy(node: Node, event: SegmentEvent): number {
  const { log } = node;
  const before = log.blocks;
  if (!holds(event, before)) return 0;
  // A block that fills a gap lets the log take up stored ones, so its height may leap.
  for (const block of verified(node, event)) {
    if (block.header.height !== log.blocks) continue;
    log.copy(block);
    node.counters.blocksCopied++;
  }
  if (log.blocks === before) return 0;
  node.finality.trust(event.segment.anchor.certificate);
  node.mail.post("ledger", { type: "advanced" });
  return Math.min(log.blocks - before, event.segment.blocks.length);
}

function heal(node: Node, event: SegmentEvent): void {
  const { damaged } = node.reader;
  if (![...damaged].some((height) => holds(event, height))) return;
  for (const block of verified(node, event)) {
    if (!damaged.delete(block.header.height)) continue;
    readLog(node, () => node.log.heal(block));
    node.ports.logger("info", "a damaged block is whole again", { height: block.header.height });
  }
}

/** Copies the certified log from peers: what this validator missed, and what its disk damaged. */
export const catchUp = setup({
  types: { input: {} as Node, context: {} as Context, events: {} as CatchUpEvent },
  guards: {
    isBehind: ({ context }) => context.node.isBehind,
    isCurrent: ({ context }) => !context.node.isBehind,
    isBeyondDag: ({ context: { node } }) =>
      !node.scope || node.finality.openEpoch > node.scope.epoch,
    hasGrown: ({ context }) => context.node.gains > context.progress,
    isStuck: ({ context: { node, sinceMs } }) =>
      node.nowMs - sinceMs >=
        (node.downloads.isAwaited ? REPAIR_GRACE_MS : IN_EPOCH_GRACE_MS + 2 * node.fetchAfterMs),
    isOverdue: ({ context: { node, sources, sinceMs } }) =>
      node.nowMs - sinceMs >= sources.waitMs && !node.downloads.isAwaited,
    isIntact: ({ context }) => context.node.reader.damaged.size === 0,
    endsAnswer: ({ context, event }) =>
      event.type === "segment" && event.from === context.source && event.last,
  },
  actions: {
    mark: assign(({ context: { node } }) => ({ progress: node.gains, sinceMs: node.nowMs })),
    chooseSource: assign({ source: ({ context }) => context.sources.choose() }),
    ask: ({ context: { sources, source } }) => source === undefined || sources.ask(source),
    copy: ({ context: { node, sources }, event }) => {
      if (event.type === "segment") sources.credit(event.from, copy(node, event), event.last);
    },
    rateSource: ({ context: { sources, source } }) => source === undefined || sources.rate(source),
    askForDamaged: ({ context: { node } }) => {
      for (const height of [...node.reader.damaged].slice(0, 8)) {
        const peer = node.peers.random();
        if (peer !== undefined) {
          node.outbox.send(peer, { type: "wantBlocks", height, single: true });
        }
      }
    },
  },
  delays: { answer: ({ context }) => context.sources.waitMs },
}).createMachine({
  id: "catchUp",
  context: ({ input: node }) => ({
    node,
    sources: new Sources(node),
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
          actions: ({ context: { node }, event: { height } }) =>
            node.ports.logger("warn", "a block is damaged: fetching it from peers", { height }),
        },
      },
      states: {
        intact: {},
        healing: {
          entry: "askForDamaged",
          on: { segment: { actions: ({ context, event }) => heal(context.node, event) } },
          always: { guard: "isIntact", target: "intact" },
          after: { answer: { target: "healing", reenter: true } },
        },
      },
    },
  },
});
