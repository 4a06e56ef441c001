import { assign, not, setup } from "xstate";
import type { NotesEvent } from "../events.ts";
import type { NotesInput } from "./input.ts";
import { FORGED } from "./note_pool.ts";

const RESEND_MS = 500;
const MAX_DOUBLINGS = 3;

interface Context {
  readonly shared: NotesInput;
  readonly sendings: number;
  readonly sentMs: number;
}

/** Takes notes in, and hands its own to all until they count, so that no creator can hold one back. */
export const notes = setup({
  types: { input: {} as NotesInput, context: {} as Context, events: {} as NotesEvent },
  guards: {
    holdsNone: ({ context }) => context.shared.notePool.own.length === 0,
    hasArrived: ({ context }) => !context.shared.peers.isOnItsWayToQuorum(context.sentMs),
  },
  actions: {
    take: ({ context: { shared }, event }) => {
      if (event.type !== "note" || !shared.peers.spend(event.from, "notes")) return;
      if (shared.notePool.add(event.note, false) === FORGED) shared.peers.blame(event.from);
    },
    wakeCreator: ({ context }) =>
      context.shared.currentEpoch?.mail.post("creator", { type: "reason" }),
    sendOwn: ({ context: { shared } }) => {
      for (const note of shared.notePool.own) shared.outbox.send("all", { type: "note", note });
    },
    countSending: assign(({ context: { sendings, shared } }) => ({
      sendings: sendings + 1,
      sentMs: shared.nowMs,
    })),
    startOver: assign({ sendings: 0 }),
  },
  delays: {
    resend: ({ context }) => RESEND_MS * 2 ** Math.min(MAX_DOUBLINGS, context.sendings - 1),
  },
}).createMachine({
  id: "notes",
  context: ({ input: shared }) => ({ shared, sendings: 0, sentMs: -Infinity }),
  initial: "idle",
  on: {
    note: { actions: ["take", "wakeCreator"] },
    added: { target: ".sending", actions: ["startOver", "sendOwn", "countSending", "wakeCreator"] },
  },
  states: {
    // The pool outlives a restart of this actor.
    idle: { always: { guard: not("holdsNone"), target: "sending" } },
    sending: {
      after: {
        resend: [
          { guard: "holdsNone", target: "idle" },
          {
            guard: "hasArrived",
            target: "sending",
            reenter: true,
            actions: ["sendOwn", "countSending"],
          },
          { target: "sending", reenter: true },
        ],
      },
    },
  },
});
