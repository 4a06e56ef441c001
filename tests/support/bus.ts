import assert from "node:assert/strict";
import { jetstream, jetstreamManager, type JsMsg } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import type { LogLine } from "../../scripts/trials/network.ts";
import { feedOf } from "../../transport/nats/names.ts";
import { waitFor } from "./network.ts";

export function managerOf(connection: NatsConnection) {
  return jetstreamManager(connection, { checkAPI: false, timeout: 2000 });
}

/** The client throws on the malformed headers that some tests publish. */
function headersOf(message: JsMsg) {
  try {
    return message.headers;
  } catch {
    return undefined;
  }
}

/** Waits until validator 0's feed has reached the log's end, and checks that it is the log. */
export async function assertFeed(connection: NatsConnection, log: readonly LogLine[]) {
  const { stream, subject } = feedOf("dev", 0);
  const { streams, consumers } = await managerOf(connection);
  await waitFor("the feed has the last entry", async () => {
    const last = await streams.getMessage(stream, { last_by_subj: subject });
    return last?.header.get("Aleph-Position") === `${log.at(-1)!.position}`;
  });
  // A cluster may place the consumer on a server that is down, hence the retries.
  const messages = await waitFor("the feed is read", async () => {
    const { state } = await streams.info(stream);
    const { name } = await consumers.add(stream, { ack_policy: "none", inactive_threshold: 5e9 });
    const consumer = await jetstream(connection).consumers.get(stream, name);
    return await Array.fromAsync(await consumer.fetch({ max_messages: state.messages }));
  });
  const feed: LogLine[] = [];
  for (const message of messages) {
    const headers = headersOf(message);
    if (!headers?.has("Aleph-Position")) continue;
    const position = Number(headers.get("Aleph-Position"));
    const time = headers.has("Aleph-Time") ? { time: Number(headers.get("Aleph-Time")) } : {};
    feed.push({
      position,
      id: headers.get("Aleph-Id"),
      key: headers.get("Aleph-Key-Base64"),
      data: message.data.toBase64(),
      ...time,
    });
  }
  assert.deepEqual(feed, log);
}

/** Waits until the bus holds nothing in these streams. */
export async function drained(connection: NatsConnection, ...names: string[]) {
  const { streams } = await managerOf(connection);
  for (const name of names) {
    await waitFor(`${name} is empty`, async () => {
      const { messages } = (await streams.info(name)).state;
      if (messages > 0) throw new Error(`it holds ${messages}`);
      return true;
    });
  }
}
