import { DiscardPolicy, StorageType, type StreamInfo } from "@nats-io/jetstream";
import type { Msg } from "@nats-io/nats-core";
import { MiB } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { Delivery } from "./delivery.ts";
import type { StreamName } from "./names.ts";
import type { Session } from "./server.ts";
import type { StreamPlan } from "./streams.ts";

const QUEUE_BYTES = 256 * MiB;
const QUEUE_MESSAGES = 1_000_000;
/** The server drops a validator's consumer that has not been asked for anything for this long. */
export const INACTIVE_MS = 10_000;

/** A stream in which transactions wait until they are in the log. */
export interface Queue {
  readonly stream: string;
  /** The pull consumer that this validator reads. */
  readonly consumer: string;
  /** The validators that read it, where others do. */
  readonly sharedWith: readonly number[] | undefined;
  /** Makes the stream if it is missing, and a consumer that starts at its oldest message. */
  open(session: Session): Promise<StreamInfo>;
  /** Told of each message that the consumer delivers. */
  delivered?(message: Msg, delivery: Delivery): void;
  /** Called at intervals. All up to `floor` is in the log, so the bus may drop it. */
  release(session: Session, info: StreamInfo, floor: Delivery | undefined): Promise<void>;
}

/** A queue refuses what it cannot keep, so that the publisher hears of it. */
export function queuePlan(name: StreamName, committee: Committee, replicas: number): StreamPlan {
  return {
    name: name.stream,
    subjects: [name.subject],
    storage: StorageType.File,
    discard: DiscardPolicy.New,
    max_bytes: QUEUE_BYTES,
    max_msgs: QUEUE_MESSAGES,
    max_msg_size: committee.maxTransactionBytes,
    num_replicas: replicas,
  };
}
