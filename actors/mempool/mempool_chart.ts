import { setup } from "xstate";
import { POOL_BYTES } from "../../protocol/log/pool.ts";
import { identify } from "../../protocol/log/transaction.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { Refusal, type Submission } from "../api.ts";
import { readLog } from "../ledger/read_log.ts";
import type { Node } from "../validator/state.ts";
import { Forwarding, HOLD_MS, proposersAmong } from "./forwarding.ts";

export interface Ticket {
  resolve(positions: number[]): void;
  reject(refusal: Refusal): void;
}

type SubmitEvent = { type: "submit"; submission: Submission; ticket: Ticket };
export type MempoolEvent = SubmitEvent | From<Message, "forward">;

interface Context {
  readonly node: Node;
  readonly forwarding: Forwarding;
}

function isEmpty({ node, forwarding }: Context): boolean {
  return node.pool.empty && forwarding.searches.size === 0;
}

function accept(node: Node, { submission, ticket }: SubmitEvent): void {
  const { committee, log, pool, me, nowMs } = node;
  const { sharedWith = [me], since = log.length } = submission;
  const payload = identify(committee.crypto, submission.payload);
  try {
    pool.add({
      payload,
      positions: readLog(node, () => log.positionsOf(payload.ids, since)),
      proposers: proposersAmong(node, sharedWith),
      forwardable: sharedWith.length < committee.size,
      inOrder: !!submission.inOrder,
      nowMs,
      done: (positions) =>
        node.afterFlush((flushed) => {
          if (positions && flushed) ticket.resolve(positions);
          else ticket.reject(new Refusal("unavailable", "the validator is stopping or restarting"));
        }),
    });
    submission.inOrder?.();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    ticket.reject(error);
  }
}

/** Takes transactions in, refuses them when it is full, and forwards those that stay unordered. */
export const mempool = setup({
  types: { input: {} as Node, context: {} as Context, events: {} as MempoolEvent },
  guards: {
    isFull: ({ context }) => context.node.pool.full,
    hasRoom: ({ context }) => !context.node.pool.full,
    isEmpty: ({ context }) => isEmpty(context),
    holdsAny: ({ context }) => !isEmpty(context),
  },
  actions: {
    accept: ({ context, event }) => {
      if (event.type === "submit") accept(context.node, event);
    },
    refuse: ({ event }) => {
      if (event.type !== "submit") return;
      const message = `the queue is full: ${POOL_BYTES} bytes wait to be ordered. Try again later`;
      event.ticket.reject(new Refusal("queue-full", message));
    },
    wakeCreator: ({ context }) => context.node.scope?.mail.post("creator", { type: "reason" }),
    forwardOverdue: ({ context }) => context.forwarding.sendOverdue(),
    searchLog: ({ context }) => context.forwarding.search(),
  },
}).createMachine({
  id: "mempool",
  context: ({ input: node }) => ({ node, forwarding: new Forwarding(node) }),
  type: "parallel",
  on: {
    forward: {
      actions: [({ context, event }) => context.forwarding.accept(event), "wakeCreator"],
    },
  },
  states: {
    intake: {
      initial: "open",
      states: {
        open: {
          on: { submit: { actions: ["accept", "wakeCreator"] } },
          always: { guard: "isFull", target: "full" },
        },
        full: {
          on: {
            submit: [{ guard: "hasRoom", actions: ["accept", "wakeCreator"] }, {
              actions: "refuse",
            }],
          },
          always: { guard: "hasRoom", target: "open" },
        },
      },
    },
    forwarding: {
      initial: "empty",
      states: {
        empty: { always: { guard: "holdsAny", target: "watching" } },
        watching: {
          after: {
            [HOLD_MS]: [
              { guard: "isEmpty", target: "empty" },
              {
                target: "watching",
                reenter: true,
                actions: ["searchLog", "forwardOverdue", "wakeCreator"],
              },
            ],
          },
        },
      },
    },
  },
});
