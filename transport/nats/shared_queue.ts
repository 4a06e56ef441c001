// The shared queue keeps a message until every consumer has acknowledged it, so no validator can
// take one from the others. A dead validator's consumer expires, or the queue would fill. The keeper
// never expires: it holds what is not yet ordered through an outage of all validators.
import {
  AckPolicy,
  type ConsumerConfig,
  type ConsumerInfo,
  DeliverPolicy,
  RetentionPolicy,
  type StreamInfo,
} from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import { MiB, range } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { KEEPER_CONSUMER, queueConsumersOf, serverKeyOf, sharedQueueOf } from "./names.ts";
import { Puller } from "./puller.ts";
import { type Floor, INACTIVE_MS, type Queue, queuePlan } from "./queue.ts";
import type { Session } from "./server.ts";
import { ensureStream, unlessMissing } from "./streams.ts";

const KEEPER_PULL = { messages: 100_000, bytes: 16 * MiB, waitMs: 500 };

/** Nothing is ever delivered twice: a reader that lost a message makes its consumer anew. */
const CONSUMER: Partial<ConsumerConfig> = {
  deliver_policy: DeliverPolicy.All,
  ack_policy: AckPolicy.All,
  ack_wait: nanos(30 * 24 * 3600_000),
  max_ack_pending: -1,
};

export function sharedQueue(committee: Committee, index: number, replicas: number): Queue {
  const name = sharedQueueOf(committee.network);
  const { stream } = name;
  const { reader, standIn } = queueConsumersOf(index);
  const serverOf = (validator: number): string => serverKeyOf(committee.members[validator]!.nats);
  let acknowledged: string | undefined;

  async function ensureKeeper({ manager: { consumers } }: Session): Promise<ConsumerInfo> {
    return await unlessMissing(consumers.info(stream, KEEPER_CONSUMER)) ??
      await consumers.add(stream, {
        ...CONSUMER,
        durable_name: KEEPER_CONSUMER,
        headers_only: true,
      });
  }

  /** Any validator does this. Only a delivered message can be acknowledged, hence the pull. */
  async function advanceKeeper(session: Session, floor: Floor): Promise<void> {
    const behind = floor.streamSequence - (await ensureKeeper(session)).delivered.stream_seq;
    if (behind <= 0) return;
    let last: { respond(): boolean } | undefined;
    const puller = new Puller(session, stream, KEEPER_CONSUMER, (message, delivery) => {
      // The time rules out the same sequence number in a stream that was made anew just now.
      if (delivery.streamSequence <= floor.streamSequence && delivery.storedMs <= floor.storedMs) {
        last = message;
      }
    });
    try {
      await puller.pull({ ...KEEPER_PULL, messages: Math.min(behind, KEEPER_PULL.messages) });
      last?.respond();
    } finally {
      puller.close();
    }
  }

  return {
    stream,
    consumer: reader,
    sharedWith: range(committee.size).filter((peer) => serverOf(peer) === serverOf(index)),
    async open(session): Promise<StreamInfo> {
      const { streams, consumers } = session.manager;
      // Without a consumer the stream would acknowledge messages and drop them, so it gets its
      // subject only once it has its keeper.
      const info = await ensureStream(session.manager, {
        ...queuePlan({ stream, subject: `${name.subject}-closed` }, committee, replicas),
        retention: RetentionPolicy.Interest,
      });
      await ensureKeeper(session);
      const add = (durable_name: string): Promise<ConsumerInfo> =>
        consumers.add(stream, {
          ...CONSUMER,
          durable_name,
          inactive_threshold: nanos(INACTIVE_MS),
        });
      // A liar can advance the keeper, so this validator's own hold must have no gap.
      await add(standIn);
      await unlessMissing(consumers.delete(stream, reader));
      await add(reader);
      await consumers.delete(stream, standIn);
      if (!info.config.subjects?.includes(name.subject)) {
        await streams.update(stream, { subjects: [name.subject] });
      }
      return info;
    },
    async release(session, { state }, floor): Promise<void> {
      if (floor && floor.ackSubject !== acknowledged) session.connection.publish(floor.ackSubject);
      acknowledged = floor?.ackSubject;
      if (floor && state.messages > 0) await advanceKeeper(session, floor);
      else await ensureKeeper(session);
    },
  };
}
