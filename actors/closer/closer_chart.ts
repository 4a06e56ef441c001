import { fromPromise, not, setup } from "xstate";
import type { KeyBox } from "../../protocol/beacon/key_box.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { Node } from "../validator/state.ts";
import { Closing } from "./closing.ts";

const CLAIM_INTERVAL_MS = 500;

export type CloserEvent =
  /** The epoch's actors have stopped, and the ledger has their last batch. */
  { type: "stopped"; epoch: number } | From<Message, "closing" | "uncertified">;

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
    isFrozen: ({ context }) => context.closing.isFrozen,
    lacksBox: ({ context: { node, closing } }) => node.journal.epoch === 0 && !closing.box,
    isAgreed: ({ context }) => context.closing.isAgreed,
    mayClose: ({ context }, body: Uint8Array | undefined) => !!body && context.closing.isAgreed,
  },
  actions: {
    stopEpoch: ({ context: { node: { journal, mail } } }) =>
      mail.post("member", { type: "freeze", epoch: journal.epoch }),
    freeze: ({ context: { node: { journal, log, ports }, closing } }, epoch: number) => {
      if (epoch !== journal.epoch) return;
      if (!journal.isFrozen) journal.freeze(log.blocks);
      closing.frozenEpoch = epoch;
      ports.logger("warn", "too many validators observe: ordering no more in this epoch", {
        epoch,
      });
    },
    announce: ({ context }) => context.closing.announce(),
  },
}).createMachine({
  id: "closer",
  context: ({ input: node }) => ({ node, closing: new Closing(node) }),
  type: "parallel",
  on: {
    closing: { actions: ({ context, event }) => context.closing.hear(event) },
    uncertified: { actions: ({ context, event }) => context.closing.copy(event) },
    stopped: { actions: [{ type: "freeze", params: ({ event }) => event.epoch }, "announce"] },
  },
  states: {
    epoch: {
      initial: "open",
      states: {
        open: {
          always: [
            { guard: "isFrozen", target: "frozen" },
            { guard: "isDue", target: "freezing", actions: "stopEpoch" },
          ],
        },
        freezing: {
          always: { guard: "isFrozen", target: "frozen" },
          after: { [CLAIM_INTERVAL_MS]: "open" },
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
