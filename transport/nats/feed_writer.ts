// Each message names what must be before it, so that no fault skips or repeats a position.
import type { StreamInfo } from "@nats-io/jetstream";
import { headers } from "@nats-io/nats-core";
import { base64 } from "@scure/base";
import type { LogEntry } from "../../actors/api.ts";
import type { FeedEnd } from "./feed_reader.ts";
import {
  FEED_KEY_HEADER,
  GAP_HEADER,
  ID_HEADER,
  MESSAGE_ID_HEADER,
  POSITION_HEADER,
  TIME_HEADER,
} from "./names.ts";
import { randomToken, type Session } from "./server.ts";
import { checkStored, store } from "./streams.ts";

/**
 * Resolves once all are stored, in order, after `lastSequence`. Gives the feed's new end.
 *
 * A lone server is told each message's forerunner by id, so only the last needs an answer. Replicas
 * forget ids when they restart, and would then differ on what to refuse. They are told sequence
 * numbers, which a stray can satisfy too. So the first is awaited, and every answer is read: a stray
 * in the middle leaves a gap, which is then found and mended.
 */
export async function writeFeed(
  session: Session,
  { config }: StreamInfo,
  subject: string,
  entries: readonly LogEntry[],
  lastSequence: number,
  end: FeedEnd,
): Promise<FeedEnd> {
  const { connection } = session;
  const start = entries[0]?.position ?? end.position;
  const isGap = start > end.position;
  const since = isGap ? start : end.since;
  // Every id names the newest gap's end, so that the last message tells how far back to compare.
  const writeId = randomToken().slice(0, 12) + (since > 0 ? `.${since}` : "");
  const reply = config.num_replicas > 1 ? session.newInbox() : undefined;
  let refusal: unknown;
  const answers = reply === undefined ? undefined : connection.subscribe(reply, {
    callback(error, answer): void {
      try {
        if (error) throw error;
        checkStored(answer);
      } catch (error) {
        refusal ??= error;
      }
    },
  });
  try {
    for (const [i, { position, id, key, data, timeMs }] of entries.entries()) {
      const head = headers();
      head.append(POSITION_HEADER, `${position}`);
      head.append(ID_HEADER, id);
      head.append(FEED_KEY_HEADER, base64.encode(key));
      if (timeMs !== undefined) head.append(TIME_HEADER, `${timeMs}`);
      if (i === 0 && isGap) head.append(GAP_HEADER, `${end.position}`);
      head.append(MESSAGE_ID_HEADER, `${writeId}.${lastSequence + i + 1}`);
      if (i === 0 || answers) head.append("Nats-Expected-Last-Sequence", `${lastSequence + i}`);
      else head.append("Nats-Expected-Last-Msg-Id", `${writeId}.${lastSequence + i}`);
      if (i === entries.length - 1 || (i === 0 && answers)) {
        await store(session, subject, data, head);
      } else connection.publish(subject, data, { headers: head, reply });
    }
    if (refusal) throw refusal;
    return { position: start + entries.length, since };
  } finally {
    answers?.unsubscribe();
  }
}
