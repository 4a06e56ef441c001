import { assign, fromCallback, setup } from "xstate";
import { MiB } from "../../protocol/bytes.ts";
import { MAX_ENVELOPE_BYTES } from "../ports.ts";
import type { Node } from "../validator/state.ts";
import { receiveEnvelope } from "./receive.ts";

/** What may wait to be read, for each peer. More is dropped, and repair fetches it later. */
const INBOX_BYTES = 16 * MiB;
const ENVELOPE_WEIGHT_BYTES = 4096;

export type LinkEvent =
  | { type: "up" }
  | { type: "down"; reason: string }
  | { type: "envelope"; outbox: number; bytes: Uint8Array };

const connection = fromCallback<LinkEvent, Node>(({ input: node }) => {
  const queuedBytes = new Map<number, number>();
  const link = node.ports.bus.open({
    up: () => node.mail.post("link", { type: "up" }),
    down: (reason) => node.mail.post("link", { type: "down", reason }),
    message(outbox, bytes): void {
      const queued = (queuedBytes.get(outbox) ?? 0) + bytes.length + ENVELOPE_WEIGHT_BYTES;
      if (bytes.length > MAX_ENVELOPE_BYTES || queued > INBOX_BYTES) {
        node.counters.messagesRejected++;
        return;
      }
      if (queuedBytes.size === 0) node.dispatcher.enqueue(() => queuedBytes.clear());
      queuedBytes.set(outbox, queued);
      node.mail.post("link", { type: "envelope", outbox, bytes });
    },
  });
  node.outbox.link = link;
  return () => {
    node.outbox.link = undefined;
    link.close();
  };
});

/** The validator's end of the bus. */
export const link = setup({
  types: {
    input: {} as Node,
    context: {} as { node: Node; reason: string },
    events: {} as LinkEvent,
  },
  actors: { connection },
  actions: {
    greetPeers: ({ context: { node } }) => {
      node.ports.logger("info", "the bus is up");
      node.mail.post("ledger", { type: "announce" });
      node.mail.post("member", { type: "linked" });
    },
    warn: ({ context: { node, reason } }) =>
      node.ports.logger("warn", "the bus is down", { reason }),
  },
}).createMachine({
  id: "link",
  context: ({ input: node }) => ({ node, reason: "" }),
  invoke: { id: "connection", src: "connection", input: ({ context }) => context.node },
  initial: "connecting",
  on: {
    up: ".up",
    down: { target: ".down", actions: assign({ reason: ({ event }) => event.reason }) },
    envelope: {
      actions: ({ context, event }) => receiveEnvelope(context.node, event.outbox, event.bytes),
    },
  },
  states: {
    connecting: {},
    up: { entry: "greetPeers", on: { up: {} } },
    down: {
      entry: "warn",
      on: { down: { actions: assign({ reason: ({ event }) => event.reason }) } },
    },
  },
});
