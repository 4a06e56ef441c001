import { assign, fromPromise, setup } from "xstate";
import { keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import type { Sharing } from "../../protocol/beacon/sharing.ts";
import { fromHex } from "../../protocol/bytes.ts";
import { ordinalOf } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import { messageOf, present } from "../../protocol/errors.ts";
import { protocolAfter } from "../../protocol/term.ts";
import type { KeysEvent } from "../events.ts";
import type { KeysInput } from "./input.ts";
import { Recovery } from "./recovery.ts";

const RETRY_MS = 500;

interface Context {
  readonly shared: KeysInput;
  /** There once it has opened boxes. */
  readonly recovery: Recovery | undefined;
}

/** Whether the log has come as far as the boxes that hold the newest committee's shares. */
function hasBoxes({ committee, log, finality }: KeysInput): boolean {
  return committee.ordinal > 0
    ? ordinalOf(log.standing) >= committee.ordinal
    : finality.openEpoch > 0 && !!finality.reached;
}

/** `undefined` while what holds them is damaged. */
function sharingOf({ committee, log, reader }: KeysInput): Sharing | undefined {
  const roster = rosterOf(committee);
  if (committee.ordinal === 0) {
    const block = reader.firstBlock();
    return block && { roster, boxes: c.decode(keyBoxesCodec, block.body), isReshared: false };
  }
  // The log may hold the next handover already, without its seal.
  const isAhead = ordinalOf(log.standing) > committee.ordinal;
  const { chosen } = isAhead ? log.standingBefore(log.last!.epoch) : log.standing;
  const { change, boxes } = present(chosen, "a handover has chosen boxes");
  return { roster: { ...roster, context: fromHex(change) }, boxes, isReshared: true };
}

/** Opens each committee's keys, and recovers this validator's share if a dealer has lied. */
export const keys = setup({
  types: { input: {} as KeysInput, context: {} as Context, events: {} as KeysEvent },
  actors: {
    openBoxes: fromPromise<void, KeysInput>(async ({ input: shared }) => {
      const sharing = shared.reader.attempt(() => sharingOf(shared));
      if (sharing) await shared.keyring.open(shared.committee, sharing);
    }),
    recoverKey: fromPromise<void, Recovery>(async ({ input: recovery }) => {
      await recovery.recover();
      const { shared, keys, sharing, recovered } = recovery;
      if (recovery.isComplete) await shared.keyring.open(keys.committee, sharing, recovered);
    }),
  },
  guards: {
    areCurrent: ({ context: { shared } }) =>
      shared.keyring.coinKeys?.committee.ordinal === shared.committee.ordinal,
    areOutdated: ({ context: { shared } }) =>
      shared.keyring.coinKeys?.committee.ordinal !== shared.committee.ordinal,
    hasBoxes: ({ context }) => hasBoxes(context.shared),
    // The first release blames a peer for a message that it does not know.
    mayComplain: ({ context: { shared, recovery } }) =>
      !!recovery && !recovery.isComplete &&
      protocolAfter(shared.committee, shared.finality.seal) > 1,
    hasEnoughAnswers: ({ context }) => context.recovery?.recoverable !== undefined,
  },
  actions: {
    prepareRecovery: assign({
      recovery: ({ context: { shared } }) => {
        const held = shared.keyring.coinKeys;
        return held?.sharing && new Recovery(shared, held, held.sharing);
      },
    }),
    complain: ({ context }) => context.recovery?.complain(),
    takeKey: ({ context, event }) => {
      if (event.type === "boxKey") context.recovery?.take(event);
    },
    answer: ({ context: { shared, recovery }, event }) => {
      if (event.type !== "complaint") return;
      recovery?.answer(event).catch((error) =>
        shared.logger("debug", "a complaint was not checked", { cause: messageOf(error) })
      );
    },
  },
}).createMachine({
  id: "keys",
  context: ({ input: shared }) => ({ shared, recovery: undefined }),
  initial: "awaitingBoxes",
  on: { complaint: { actions: "answer" }, boxKey: { actions: "takeKey" } },
  states: {
    awaitingBoxes: {
      always: [{ guard: "areCurrent", target: "open" }, { guard: "hasBoxes", target: "opening" }],
    },
    opening: {
      invoke: { src: "openBoxes", input: ({ context }) => context.shared, onDone: "resting" },
    },
    resting: {
      always: { guard: "areCurrent", target: "open" },
      after: { [RETRY_MS]: "awaitingBoxes" },
    },
    open: {
      entry: "prepareRecovery",
      always: { guard: "areOutdated", target: "awaitingBoxes" },
      initial: "holding",
      states: {
        holding: { always: { guard: "mayComplain", target: "complaining" } },
        complaining: {
          entry: "complain",
          always: { guard: "hasEnoughAnswers", target: "recovering" },
          after: { [RETRY_MS]: { target: "complaining", reenter: true } },
        },
        recovering: {
          invoke: {
            src: "recoverKey",
            input: ({ context }) => context.recovery!,
            onDone: "holding",
          },
        },
      },
    },
  },
});
