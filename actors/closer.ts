import { fromPromise, not, setup } from "xstate";
import type { KeyBox } from "../protocol/beacon/key_box.ts";
import type { From, Message } from "../protocol/wire/messages.ts";
import { Closing } from "./closing.ts";
import type { Node } from "./node.ts";

const CLAIM_INTERVAL_MS = 500;

export type CloserEvent =
  /** The epoch's actors have stopped, and the ledger has their last batch. */
  { type: "frozen" } | From<Message, "closing" | "uncertified">;

interface Context {
  readonly node: Node;
  readonly closing: Closing;
}

/** Closes an epoch that too many validators observe. `Closing` says why that is safe. */
export const closer = setup({
  types: { input: {} as Node, context: {} as Context, events: {} as CloserEvent },
  actors: {
    dealBox: fromPromise<KeyBox, Closing>(({ input }) => input.dealBox()),
    composeBody: fromPromise<Uint8Array | undefined, Closing>(({ input }) => input.body()),
  },
  guards: {
    isDue: ({ context }) => context.closing.isDue,
    mayClaim: ({ context: { node } }) => node.restoration.mayClose || node.journal.isFrozen,
    hasPromised: ({ context }) => context.node.journal.isFrozen,
    isFrozen: ({ context }) => context.closing.isFrozen,
    lacksBox: ({ context: { node, closing } }) => node.journal.epoch === 0 && !closing.box,
    isAgreed: ({ context }) => context.closing.isAgreed,
    mayClose: ({ context }, body: Uint8Array | undefined) => !!body && context.closing.isAgreed,
  },
  actions: {
    freeze: ({ context: { node: { journal, ports, mail } } }) => {
      journal.freeze();
      ports.logger("warn", "too many validators observe: ordering no more in this epoch", {
        epoch: journal.epoch,
      });
      mail.post("member", { type: "freeze" });
    },
    noteFrozen: ({ context: { node: { journal }, closing } }) =>
      void (closing.frozenEpoch = journal.isFrozen ? journal.epoch : undefined),
    announce: ({ context }) => context.closing.announce(),
  },
}).createMachine({
  id: "closer",
  context: ({ input: node }) => ({ node, closing: new Closing(node) }),
  type: "parallel",
  on: {
    closing: { actions: ({ context, event }) => context.closing.hear(event) },
    uncertified: { actions: ({ context, event }) => context.closing.copy(event) },
    frozen: { actions: ["noteFrozen", "announce"] },
  },
  states: {
    epoch: {
      initial: "open",
      states: {
        open: {
          always: [
            { guard: "isFrozen", target: "frozen" },
            { guard: "isDue", target: "freezing", actions: "freeze" },
          ],
        },
        freezing: {
          always: [
            { guard: "isFrozen", target: "frozen" },
            { guard: not("hasPromised"), target: "open" },
          ],
        },
        frozen: {
          always: { guard: not("isFrozen"), target: "open" },
          initial: "awaitingEqualLogs",
          states: {
            awaitingEqualLogs: {
              always: [
                { guard: "lacksBox", target: "dealingKeyBox" },
                { guard: "isAgreed", target: "closing" },
              ],
            },
            dealingKeyBox: {
              invoke: {
                src: "dealBox",
                input: ({ context }) => context.closing,
                onDone: {
                  target: "awaitingEqualLogs",
                  actions: ({ context, event }) => void (context.closing.box = event.output),
                },
              },
            },
            closing: {
              invoke: {
                src: "composeBody",
                input: ({ context }) => context.closing,
                onDone: [{
                  guard: { type: "mayClose", params: ({ event }) => event.output },
                  target: "awaitingSeal",
                  actions: ({ context, event }) => context.closing.close(event.output!),
                }, { target: "refused" }],
              },
            },
            refused: { after: { [CLAIM_INTERVAL_MS]: "awaitingEqualLogs" } },
            awaitingSeal: {},
          },
        },
      },
    },
    claims: {
      initial: "none",
      states: {
        none: { always: { guard: "mayClaim", target: "repeating" } },
        repeating: {
          after: {
            [CLAIM_INTERVAL_MS]: [
              { guard: "mayClaim", target: "repeating", reenter: true, actions: "announce" },
              { target: "none" },
            ],
          },
        },
      },
    },
  },
});
