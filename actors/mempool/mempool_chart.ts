import { setup } from "xstate";
import { HOLD_MS, POOL_BYTES } from "../../protocol/log/pool.ts";
import { type Identified, identify } from "../../protocol/log/transaction.ts";
import { Refusal } from "../api.ts";
import type { MempoolEvent } from "../events.ts";
import { Forwarding, proposersAmong } from "./forwarding.ts";
import type { MempoolInput } from "./input.ts";
import { SET_ASIDE_FILE } from "./set_aside.ts";

type SubmitEvent = Extract<MempoolEvent, { type: "submit" }>;

interface Context {
  readonly shared: MempoolInput;
  readonly forwarding: Forwarding;
}

function isEmpty({ shared, forwarding }: Context): boolean {
  return shared.pool.empty && forwarding.searches.size === 0;
}

/** Sets aside those without a position, and gives what their sender is told. */
function setAside(
  { setAside, log }: MempoolInput,
  payload: Identified,
  positions: readonly number[],
  since: number,
): Refusal {
  const doubt = "it may have been ordered in what is pruned";
  return setAside.add(payload, positions, since)
    ? new Refusal("pruned", `${doubt}, so it is set aside in ${SET_ASIDE_FILE}`, log.first)
    : new Refusal("unavailable", `${doubt}, and ${SET_ASIDE_FILE} is full`);
}

function accept(shared: MempoolInput, { submission, ticket }: SubmitEvent): void {
  const { committee, log, pool, me, nowMs } = shared;
  const { sharedWith = [me], since = Math.max(log.length, shared.ledger.knownLength) } = submission;
  const payload = identify(committee.crypto, submission.payload);
  try {
    const { isMember, successor } = shared.seating;
    if (!isMember && !(successor && submission.isQueued)) {
      throw new Refusal(
        "unavailable",
        `validator ${me} ${successor ? "has left" : "has yet to join"} the committee`,
      );
    }
    const found = shared.reader.guard(() => log.positionsOf(payload.ids, since));
    if (since < log.firstId && found.includes(-1)) throw setAside(shared, payload, found, since);
    const floor = Math.max(since, log.length);
    pool.add({
      payload,
      positions: found,
      floor,
      proposers: proposersAmong(shared, sharedWith),
      forwardable: committee.numbers.some((number) => !sharedWith.includes(number)),
      inOrder: !!submission.inOrder,
      nowMs,
      done: (positions) => {
        if (positions?.includes(-1)) {
          return ticket.reject(setAside(shared, payload, positions, floor));
        }
        shared.afterFlush((flushed) => {
          if (positions && flushed) ticket.resolve(positions);
          else ticket.reject(new Refusal("unavailable", "the validator is stopping or restarting"));
        });
      },
    });
    submission.inOrder?.();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    ticket.reject(error);
  }
}

/** Takes transactions in, refuses them when it is full, and forwards those that stay unordered. */
export const mempool = setup({
  types: { input: {} as MempoolInput, context: {} as Context, events: {} as MempoolEvent },
  guards: {
    isFull: ({ context }) => context.shared.pool.full,
    hasRoom: ({ context }) => !context.shared.pool.full,
    isEmpty: ({ context }) => isEmpty(context),
    holdsAny: ({ context }) => !isEmpty(context),
  },
  actions: {
    accept: ({ context, event }) => {
      if (event.type === "submit") accept(context.shared, event);
    },
    refuse: ({ event }) => {
      if (event.type !== "submit") return;
      const message = `the queue is full: ${POOL_BYTES} bytes wait to be ordered. Try again later`;
      event.ticket.reject(new Refusal("queue-full", message));
    },
    wakeCreator: ({ context }) =>
      context.shared.currentEpoch?.mail.post("creator", { type: "reason" }),
    forwardOverdue: ({ context }) => context.forwarding.sendOverdue(),
    forwardAll: ({ context }) => context.shared.pool.forwardAll(),
    searchLog: ({ context }) => context.forwarding.search(),
  },
}).createMachine({
  id: "mempool",
  context: ({ input: shared }) => ({ shared, forwarding: new Forwarding(shared) }),
  type: "parallel",
  on: {
    handedOver: { actions: ["forwardAll", "forwardOverdue"] },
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
