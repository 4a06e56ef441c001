// A stream in which transactions wait until they are in the log. It is trimmed in bulk, which costs
// far less than acknowledgements. Interest retention would spare validators the right to trim, but
// nats-server 2.9 acknowledges and drops such a stream's messages while it shuts down.
import {
  AckPolicy,
  type ConsumerConfig,
  DeliverPolicy,
  DiscardPolicy,
  JetStreamApiError,
  StorageType,
  type StreamInfo,
} from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type { Validator } from "../../actors/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { type Committee, type Contact, seatOf, seatsOf } from "../../protocol/committee.ts";
import {
  closedSubjectOf,
  directQueueOf,
  queueConsumerOf,
  sharedQueueOf,
  siteOf,
  type StreamName,
} from "./names.ts";
import type { StreamPlace } from "./raw_message.ts";
import type { Session } from "./server.ts";
import { type StreamPlan, unlessMissing } from "./streams.ts";

const QUEUE_BYTES = 256 * MiB;
const QUEUE_MESSAGES = 1_000_000;
/** The server drops a validator's consumer that has not been asked for anything for this long. */
const INACTIVE_MS = 10_000;
/** JetStream's codes for deleting a message that is gone already. */
const ALREADY_DELETED = [10043, 10057];

/** What a validator has to do with a queue. */
export type Duty =
  /** It is no member yet. What its queue took would be stranded if the change were cancelled. */
  | "await"
  | "read"
  /** It has left, and no member reads the queue. */
  | "drain"
  /** It has left, and members do. */
  | "leave";

interface Assignment {
  readonly committee: Committee;
  readonly duty: Duty;
  readonly readers: readonly number[];
}

export class Queue {
  readonly stream: string;
  /** The pull consumer that this validator reads. */
  readonly consumer: string;
  readonly subject: string;
  readonly closedSubject: string;
  #seen: Assignment | undefined;

  constructor(
    readonly kind: "direct" | "shared",
    readonly validator: Pick<Validator, "committee" | "index">,
    readonly contact: Contact,
    readonly replicas: number,
  ) {
    const { committee: { network }, index } = validator;
    const name: StreamName = kind === "direct"
      ? directQueueOf(network, index)
      : sharedQueueOf(network);
    this.stream = name.stream;
    this.subject = name.subject;
    this.closedSubject = closedSubjectOf(network, name.stream);
    this.consumer = queueConsumerOf(index);
  }

  get duty(): Duty {
    return this.#current.duty;
  }

  /** The validators that read it, this one among them, where others can. */
  get sharedWith(): readonly number[] | undefined {
    return this.kind === "shared" ? this.#current.readers : undefined;
  }

  get #current(): Assignment {
    const { committee, index } = this.validator;
    if (committee === this.#seen?.committee) return this.#seen;
    const members = seatsOf(committee).filter((seat) =>
      this.kind === "direct" ? seat.number === index : siteOf(seat) === siteOf(this.contact)
    ).map(({ number }) => number);
    if (members.includes(index)) return this.#seen = { committee, duty: "read", readers: members };
    const duty = !seatOf(committee, index) ? "await" : members.length > 0 ? "leave" : "drain";
    return this.#seen = { committee, duty, readers: [...members, index] };
  }

  get plan(): StreamPlan {
    return {
      name: this.stream,
      subjects: [this.duty === "drain" ? this.closedSubject : this.subject],
      storage: StorageType.File,
      // It refuses what it cannot keep, so that the publisher hears of it.
      discard: DiscardPolicy.New,
      max_bytes: QUEUE_BYTES,
      max_msgs: QUEUE_MESSAGES,
      max_msg_size: this.validator.committee.maxTransactionBytes,
      num_replicas: this.replicas,
    };
  }

  /** Makes the consumer anew, at a sequence number or else at the oldest message. */
  async readFrom({ manager }: Session, sequence: number | undefined): Promise<ConsumerConfig> {
    const { stream, consumer } = this;
    await unlessMissing(manager.consumers.delete(stream, consumer));
    const { config } = await manager.consumers.add(stream, {
      name: consumer,
      deliver_policy: sequence ? DeliverPolicy.StartSequence : DeliverPolicy.All,
      opt_start_seq: sequence,
      ack_policy: AckPolicy.None,
      inactive_threshold: nanos(INACTIVE_MS),
      mem_storage: true,
      num_replicas: 1,
    });
    return config;
  }

  /** All up to `floor` is in the log, so the bus may drop it. Another reader may have seen to that. */
  async release(
    { manager: { streams } }: Session,
    { state, config }: StreamInfo,
    floor: StreamPlace | undefined,
  ): Promise<void> {
    const seq = floor?.streamSequence ?? 0;
    if (config.sealed || state.messages === 0 || seq < state.first_seq) return;
    if (seq < state.last_seq) return void await streams.purge(this.stream, { seq: seq + 1 });
    // The server takes a purge past its last message as "purge all", which would also take one
    // that arrives just then. So the last message is deleted singly.
    if (seq > state.first_seq) await streams.purge(this.stream, { seq });
    await streams.deleteMessage(this.stream, seq, false).catch((error) => {
      if (!(error instanceof JetStreamApiError && ALREADY_DELETED.includes(error.code))) {
        throw error;
      }
    });
  }
}
