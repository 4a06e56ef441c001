import { headers, type NatsConnection } from "@nats-io/nats-core";
import { KEY_HEADER } from "../../transport/nats/names.ts";
import { pause } from "../../transport/timing/pause.ts";

const ACK_TIMEOUT_MS = 5000;

/** Publishes as any NATS client would. Gives JetStream's error, or `undefined` once it is queued. */
export async function enqueue(
  connection: NatsConnection,
  subject: string,
  body: string | Uint8Array,
  key?: string,
): Promise<string | undefined> {
  const head = key === undefined ? undefined : headers();
  head?.set(KEY_HEADER, key!);
  try {
    const answer = await connection.request(subject, body, {
      headers: head,
      timeout: ACK_TIMEOUT_MS,
    });
    return answer.json<{ error?: { description: string } }>().error?.description;
  } catch (error) {
    return `${error}`;
  }
}

/** Queues each text, with itself as its key, and tries again until the bus has taken it. */
export async function enqueueAll(
  connection: NatsConnection,
  subjectOf: (i: number) => string,
  texts: readonly string[],
): Promise<void> {
  const endMs = performance.now() + 60_000;
  let next = 0;
  await Promise.all(Array.from({ length: 64 }, async () => {
    for (let i; (i = next++) < texts.length;) {
      for (let error; (error = await enqueue(connection, subjectOf(i), texts[i]!, texts[i]));) {
        if (connection.isClosed() || performance.now() > endMs) throw new Error(error);
        await pause(100);
      }
    }
  }));
}
