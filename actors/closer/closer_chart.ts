import { fromPromise, not, setup } from "xstate";
import type { KeyBox } from "../../protocol/beacon/key_box.ts";
import type { CloserEvent } from "../events.ts";
import { Closing } from "./closing.ts";
import type { CloserInput } from "./input.ts";

const CLAIM_INTERVAL_MS = 500;

interface Context {
  readonly shared: CloserInput;
  readonly closing: Closing;
}

/** Closes an epoch that too many validators observe. `Closing` says why that is safe. */
export const closer = setup({
  types: { input: {} as CloserInput, context: {} as Context, events: {} as CloserEvent },
  actors: {
    dealBox: fromPromise<KeyBox, Closing>(({ input }) => input.shared.keyring.dealClosingBox()),
    composeBody: fromPromise<Uint8Array | undefined, Closing>(({ input }) => input.body()),
  },
  guards: {
    isDue: ({ context }) => context.closing.isDue,
    mayClaim: ({ context: { shared } }) =>
      shared.membership.restoration.mayClose || shared.journal.isFrozen,
    isFrozen: ({ context }) => context.closing.isFrozen,
    lacksBox: ({ context: { shared, closing } }) => shared.journal.epoch === 0 && !closing.box,
    isAgreed: ({ context }) => context.closing.isAgreed,
    mayClose: ({ context }, body: Uint8Array | undefined) => !!body && context.closing.isAgreed,
  },
  actions: {
    stopEpoch: ({ context: { shared: { journal, mail } } }) =>
      mail.post("member", { type: "freeze", epoch: journal.epoch }),
    freeze: (
      { context: { shared: { journal, log, upgrade, logger }, closing } },
      epoch: number,
    ) => {
      if (epoch !== journal.epoch) return;
      if (!journal.isFrozen) journal.freeze(log.blocks, upgrade.found(epoch) === 2);
      closing.frozenEpoch = epoch;
      logger("warn", "too many validators observe: ordering no more in this epoch", {
        epoch,
      });
    },
    announce: ({ context }) => context.closing.announce(),
  },
}).createMachine({
  id: "closer",
  context: ({ input: shared }) => ({ shared, closing: new Closing(shared) }),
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
