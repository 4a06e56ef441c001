import { AckPolicy, type ConsumerConfig, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import { pause, retryDelayMs } from "../timing/pause.ts";
import type { StreamName } from "./names.ts";
import { flowControlOf, placeOf } from "./raw_message.ts";
import { randomToken, type Session } from "./server.ts";
import { unlessMissing } from "./streams.ts";

/** An outbox keeps a message this long. The protocol repairs whatever a longer break loses. */
export const OUTBOX_AGE_MS = 10_000;
const HEARTBEAT_MS = 1500;
const MISSED_HEARTBEATS = 3;

/** Follows one subject of a peer's outbox. */
export class OutboxReader {
  /** Resolves once it is reading, or knows that there is nothing to read yet. */
  readonly started: Promise<void>;
  #markStarted!: () => void;
  /** By the server's clock, which unlike a sequence number holds for a stream that is made anew. */
  #resumeFromMs: number | undefined;
  #heardMs = -Infinity;

  constructor(readonly outbox: StreamName, readonly deliver: (bytes: Uint8Array) => void) {
    this.started = new Promise((resolve) => this.#markStarted = resolve);
  }

  async run(session: Session): Promise<void> {
    const { connection, signal } = session;
    const inbox = session.newInbox();
    const subscription = connection.subscribe(inbox, {
      callback: (error, message) => {
        if (error) return;
        this.#heardMs = performance.now();
        const place = placeOf(message);
        if (place) {
          this.#resumeFromMs = place.storedMs;
          return this.deliver(message.data);
        }
        const flowControl = flowControlOf(message);
        if (flowControl && !connection.isClosed()) connection.publish(flowControl);
      },
    });
    try {
      await this.#attach(session, inbox);
      // Beats are counted, not timed, so that a pause of this process is not blamed on the server.
      for (let missed = 0; !signal.aborted;) {
        const heardMs = this.#heardMs;
        await pause(HEARTBEAT_MS, signal);
        // A beat may be waiting behind other data.
        if (this.#heardMs === heardMs) await connection.monitor.drained();
        missed = this.#heardMs === heardMs ? missed + 1 : 0;
        if (missed === MISSED_HEARTBEATS) throw new Error("the consumer's heartbeats stopped");
      }
    } finally {
      subscription.unsubscribe();
    }
  }

  async #attach({ manager, signal }: Session, inbox: string): Promise<void> {
    const startMs = performance.now();
    let start = this.#startPoint();
    while (!signal.aborted) {
      const consumer = await unlessMissing(manager.consumers.add(this.outbox.stream, {
        ...start,
        name: randomToken(),
        filter_subject: this.outbox.subject,
        deliver_subject: inbox,
        ack_policy: AckPolicy.None,
        flow_control: true,
        idle_heartbeat: nanos(HEARTBEAT_MS),
        inactive_threshold: nanos(2 * HEARTBEAT_MS),
        mem_storage: true,
        num_replicas: 1,
      }));
      this.#markStarted();
      if (consumer) {
        this.#resumeFromMs ??= Date.parse(consumer.created) || undefined;
        this.#heardMs = performance.now();
        return;
      }
      // The peer has yet to start, so all that its stream will hold is new.
      start = { deliver_policy: DeliverPolicy.All };
      await pause(retryDelayMs(performance.now() - startMs), signal);
    }
  }

  #startPoint(): Partial<ConsumerConfig> {
    const from = new Date(this.#resumeFromMs ?? NaN).toJSON();
    if (from && performance.now() - this.#heardMs < OUTBOX_AGE_MS) {
      return { deliver_policy: DeliverPolicy.StartTime, opt_start_time: from };
    }
    this.#resumeFromMs = undefined;
    return { deliver_policy: DeliverPolicy.New };
  }
}
