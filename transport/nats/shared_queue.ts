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
import { type Msg, nanos } from "@nats-io/nats-core";
import { MiB, range } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { Delivery } from "./delivery.ts";
import { KEEPER_CONSUMER, queueConsumersOf, serverKeyOf, sharedQueueOf } from "./names.ts";
import { Puller } from "./puller.ts";
import { INACTIVE_MS, type Queue, queuePlan } from "./queue.ts";
import type { Session } from "./server.ts";
import { ensureStream, unlessMissing } from "./streams.ts";

const KEEPER_PULL = { messages: 100_000, bytes: 16 * MiB, waitMs: 500 };

/** What the keeper delivers and nobody acknowledges is delivered again after this long. */
const KEEPER_ACK_WAIT_MS = 5000;
/** A reader that lost a message makes its consumer anew, and wants nothing delivered twice. */
const READER_ACK_WAIT_MS = 30 * 24 * 3600_000;

interface Held {
  readonly message: Msg;
  readonly delivery: Delivery;
}

/** One acknowledgement can stand for all before it, but a 2.9 cluster then keeps those messages. */
function ackPolicyOf({ connection }: Session): AckPolicy {
  return connection.info?.cluster ? AckPolicy.Explicit : AckPolicy.All;
}

function consumerPlan(session: Session, name: string, ackWaitMs: number): Partial<ConsumerConfig> {
  return {
    durable_name: name,
    deliver_policy: DeliverPolicy.All,
    ack_policy: ackPolicyOf(session),
    ack_wait: nanos(ackWaitMs),
    max_ack_pending: -1,
  };
}

/** Acknowledges the messages up to the floor, and gives the rest. */
function acknowledge(policy: AckPolicy, held: Held[], floor: Delivery): Held[] {
  // The time rules out the same sequence number in a stream that was made anew just now.
  const isOrdered = ({ delivery }: Held): boolean =>
    delivery.streamSequence <= floor.streamSequence && delivery.storedMs <= floor.storedMs;
  const ordered = held.filter(isOrdered);
  for (const { message } of ordered.slice(policy === AckPolicy.All ? -1 : 0)) message.respond();
  return held.filter((it) => !isOrdered(it));
}

export function sharedQueue(committee: Committee, index: number, replicas: number): Queue {
  const name = sharedQueueOf(committee.network);
  const { stream } = name;
  const { reader, standIn } = queueConsumersOf(index);
  const serverOf = (validator: number): string => serverKeyOf(committee.members[validator]!.nats);
  let unacknowledged: Held[] = [];

  async function ensureKeeper(session: Session): Promise<ConsumerInfo> {
    const { consumers } = session.manager;
    const plan = {
      ...consumerPlan(session, KEEPER_CONSUMER, KEEPER_ACK_WAIT_MS),
      headers_only: true,
    };
    return await unlessMissing(consumers.info(stream, KEEPER_CONSUMER)) ??
      await consumers.add(stream, plan);
  }

  /** Any validator does this. Only a delivered message can be acknowledged, hence the pull. */
  async function advanceKeeper(session: Session, floor: Delivery, isAtEnd: boolean): Promise<void> {
    const { delivered, num_ack_pending, config } = await ensureKeeper(session);
    const behind = floor.streamSequence - delivered.stream_seq + (isAtEnd ? num_ack_pending : 0);
    if (behind <= 0) return;
    const held: Held[] = [];
    const hold = (message: Msg, delivery: Delivery): void => void held.push({ message, delivery });
    const puller = new Puller(session, stream, KEEPER_CONSUMER, hold);
    try {
      await puller.pull({ ...KEEPER_PULL, messages: Math.min(behind, KEEPER_PULL.messages) });
      acknowledge(config.ack_policy, held, floor);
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
      unacknowledged = [];
      // Without a consumer the stream would acknowledge messages and drop them, so it gets its
      // subject only once it has its keeper.
      const info = await ensureStream(session.manager, {
        ...queuePlan({ stream, subject: `${name.subject}-closed` }, committee, replicas),
        retention: RetentionPolicy.Interest,
      });
      await ensureKeeper(session);
      const add = (consumer: string): Promise<ConsumerInfo> =>
        consumers.add(stream, {
          ...consumerPlan(session, consumer, READER_ACK_WAIT_MS),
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
    delivered: (message, delivery) => void unacknowledged.push({ message, delivery }),
    async release(session, { state }, floor): Promise<void> {
      if (floor) unacknowledged = acknowledge(ackPolicyOf(session), unacknowledged, floor);
      if (!floor || state.messages === 0) await ensureKeeper(session);
      else await advanceKeeper(session, floor, floor.streamSequence === state.last_seq);
    },
  };
}
