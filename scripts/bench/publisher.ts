import { createInbox, type NatsConnection } from "@nats-io/nats-core";
import type { Tally } from "./load.ts";

export const PUBLISHER_WINDOW = 8192;
const ERROR_MARK = "e".charCodeAt(0);

/** A plain NATS publisher that asks for JetStream's acknowledgement of each message. */
export function ackedPublisher(
  connection: NatsConnection,
  tally: Tally,
): (subject: string, data: Uint8Array) => void {
  const reply = createInbox();
  connection.subscribe(reply, {
    callback(error, message): void {
      // An acknowledgement begins {"stream", and a refusal {"error".
      if (error || message.data.length === 0 || message.data[2] === ERROR_MARK) {
        tally.fail(error ?? new Error(`JetStream refused a message: ${message.string()}`));
      }
    },
  });
  const options = { reply };
  return (subject, data) => connection.publish(subject, data, options);
}
