import type { NatsBus } from "../nats/bus.ts";
import { clientSubject, isReplySubject } from "../nats/names.ts";
import { aborted } from "../timing/pause.ts";
import type { Service } from "./service.ts";

/** By then the client has asked again, and a server's leave to reply is running out. */
const ANSWER_WITHIN_MS = 90_000;

/** Answers clients on the validator's own server, until the link to it is closed. */
export function serveClients(bus: NatsBus, service: Service): void {
  const { validator } = service;
  const subject = clientSubject(validator.committee.network, validator.index);
  bus.home.run("clients", async ({ connection, signal }) => {
    const subscription = connection.subscribe(subject, {
      callback(error, message): void {
        if (error || bus.isStranger || !isReplySubject(message.reply)) return;
        const { reply } = message;
        const deadlineMs = performance.now() + ANSWER_WITHIN_MS;
        service.answer(message.data, () => connection.monitor.isCongested).then((answer) => {
          if (performance.now() < deadlineMs && !connection.monitor.isFull) {
            connection.publish(reply, answer);
          }
        }).catch(() => {}); // The connection has closed, and the client will ask again.
      },
    });
    await aborted(signal);
    subscription.unsubscribe();
  });
}
