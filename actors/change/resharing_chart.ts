import { and, fromPromise, not, setup } from "xstate";
import { type ChangeStatus, changeStatusOf } from "../../protocol/change/progress.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { ResharingEvent } from "../events.ts";
import type { ResharingInput } from "./input.ts";
import { Resharer } from "./resharer.ts";

const READY_CHECK_MS = 50;
const PATIENCE_MS = 1000;

interface Context {
  readonly shared: ResharingInput;
  readonly resharer: Resharer;
}

type ChangePhase = ChangeStatus["phase"] | undefined;

function inPhase(phase: ChangePhase): (args: { context: Context }) => boolean {
  return ({ context: { shared } }) =>
    changeStatusOf(shared.committee, shared.log.standing)?.phase === phase;
}

const working = {
  input: ({ context }: { context: Context }): Resharer => context.resharer,
} as const;

/** Follows a change of committee, and moves the group key to the new members. */
export const resharing = setup({
  types: { input: {} as ResharingInput, context: {} as Context, events: {} as ResharingEvent },
  actors: {
    dealShare: fromPromise<void, Resharer>(({ input }) => input.deal()),
    checkBox: fromPromise<void, Resharer>(({ input }) => input.check()),
  },
  guards: {
    isSettled: inPhase(undefined),
    isApproving: inPhase("approving"),
    isDealing: inPhase("dealing"),
    isAcknowledging: inPhase("acknowledging"),
    isHandingOver: inPhase("handing-over"),
    mustDeal: ({ context }) => context.resharer.mustDeal,
    mustCheck: ({ context }) => context.resharer.mustCheck,
    hasUnchecked: ({ context }) => context.resharer.hasUnchecked,
    mustAcknowledge: ({ context }) => context.resharer.mustAcknowledge,
    isReady: ({ context }) => context.resharer.isReady,
  },
  actions: {
    acknowledge: ({ context }) => context.resharer.acknowledge(),
    checkAll: ({ context }) => context.resharer.checkAll(),
    review: ({ context }) => context.shared.mail.post("resharing", { type: "review" }),
  },
  delays: { patience: ({ context }) => PATIENCE_MS + 4 * context.shared.peers.quorumLagMs },
}).createMachine({
  id: "resharing",
  context: ({ input: shared }) => ({ shared, resharer: new Resharer(shared) }),
  entry: "review",
  type: "parallel",
  states: {
    change: {
      initial: "none",
      // A log that is copied can pass several phases at once.
      on: {
        review: [
          { guard: "isApproving", target: ".approving" },
          { guard: "isDealing", target: ".dealing" },
          { guard: "isAcknowledging", target: ".acknowledging" },
          { guard: "isHandingOver", target: ".handingOver" },
          { guard: "isSettled", target: ".none" },
        ],
      },
      states: { none: {}, approving: {}, dealing: {}, acknowledging: {}, handingOver: {} },
    },
    dealer: {
      initial: "idle",
      states: {
        idle: { on: { review: { guard: "mustDeal", target: "dealingShare" } } },
        dealingShare: {
          invoke: {
            src: "dealShare",
            ...working,
            onDone: { target: "idle", actions: "review" },
            // Only a key that q operators approved unchecked can fail it. They can still cancel.
            onError: {
              target: "idle",
              actions: ({ context, event }) =>
                context.shared.logger("error", "cannot deal its share to the new members", {
                  cause: messageOf(event.error),
                }),
            },
          },
        },
      },
    },
    newMember: {
      initial: "idle",
      on: { review: { target: ".choosing" } },
      states: {
        idle: {},
        choosing: {
          always: [
            { guard: "mustCheck", target: "checkingBox" },
            { guard: and(["mustAcknowledge", not("isReady")]), target: "gettingReady" },
            { guard: "mustAcknowledge", target: "idle", actions: ["acknowledge", "review"] },
            { guard: "hasUnchecked", target: "awaitingOthers" },
            { target: "idle" },
          ],
        },
        checkingBox: {
          on: { review: {} },
          invoke: { src: "checkBox", ...working, onDone: "choosing" },
        },
        gettingReady: { after: { [READY_CHECK_MS]: "choosing" } },
        awaitingOthers: {
          on: { review: [{ guard: not("hasUnchecked"), target: "choosing" }, {}] },
          after: { patience: { target: "idle", actions: ["checkAll", "review"] } },
        },
      },
    },
  },
});
