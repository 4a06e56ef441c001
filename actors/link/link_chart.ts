import { assign, fromCallback, setup } from "xstate";
import { MiB } from "../../protocol/bytes.ts";
import type { LinkEvent } from "../events.ts";
import { MAX_ENVELOPE_BYTES } from "../ports.ts";
import type { LinkInput } from "./input.ts";
import { receiveEnvelope } from "./receive.ts";

/** What may wait to be read, for each peer. More is dropped, and repair fetches it later. */
const INBOX_BYTES = 16 * MiB;
const ENVELOPE_WEIGHT_BYTES = 4096;

const connection = fromCallback<LinkEvent, LinkInput>(({ input: shared }) => {
  const queuedBytes = new Map<number, number>();
  const link = shared.bus.open({
    up: () => shared.mail.post("link", { type: "up" }),
    down: (reason) => shared.mail.post("link", { type: "down", reason }),
    message(outbox, bytes): void {
      const queued = (queuedBytes.get(outbox) ?? 0) + bytes.length + ENVELOPE_WEIGHT_BYTES;
      if (bytes.length > MAX_ENVELOPE_BYTES || queued > INBOX_BYTES) {
        shared.counters.messagesRejected++;
        return;
      }
      if (queuedBytes.size === 0) shared.dispatcher.enqueue(() => queuedBytes.clear());
      queuedBytes.set(outbox, queued);
      shared.mail.post("link", { type: "envelope", outbox, bytes });
    },
  });
  shared.outbox.connect(link);
  return () => {
    shared.outbox.connect(undefined);
    link.close();
  };
});

/** The validator's end of the bus. */
export const link = setup({
  types: {
    input: {} as LinkInput,
    context: {} as { shared: LinkInput; reason: string },
    events: {} as LinkEvent,
  },
  actors: { connection },
  actions: {
    greetPeers: ({ context: { shared } }) => {
      shared.logger("info", "the bus is up");
      shared.mail.post("ledger", { type: "announce" });
      shared.mail.post("member", { type: "linked" });
    },
    warn: ({ context: { shared, reason } }) => shared.logger("warn", "the bus is down", { reason }),
  },
}).createMachine({
  id: "link",
  context: ({ input: shared }) => ({ shared, reason: "" }),
  invoke: { id: "connection", src: "connection", input: ({ context }) => context.shared },
  initial: "connecting",
  on: {
    up: ".up",
    down: { target: ".down", actions: assign({ reason: ({ event }) => event.reason }) },
    envelope: {
      actions: ({ context, event }) => receiveEnvelope(context.shared, event.outbox, event.bytes),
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
