// Moves transactions from a queue on the bus into the validator. A message leaves the queue only
// once it is in the log, and after any fault the queue is read again from its oldest message.
import type { ConsumerConfig, StreamInfo } from "@nats-io/jetstream";
import type { Msg } from "@nats-io/nats-core";
import type { Validator } from "../../actors/api.ts";
import type { Ports } from "../../actors/ports.ts";
import { KiB, MiB, utf8 } from "../../protocol/bytes.ts";
import { fitKey } from "../../protocol/log/transaction.ts";
import { pause } from "../timing/pause.ts";
import type { NatsBus } from "./bus.ts";
import type { TaskSteps } from "./faults.ts";
import { directQueueOf } from "./names.ts";
import { PayloadGatherer } from "./payload_gatherer.ts";
import { type Pull, Puller } from "./puller.ts";
import { Queue } from "./queue.ts";
import { QueueGate } from "./queue_gate.ts";
import { isEmpty, publishedKeyOf, type StreamPlace } from "./raw_message.ts";
import type { Session } from "./server.ts";
import { probeStore } from "./store_probe.ts";
import type { StreamOwner } from "./stream_owner.ts";
import { CHECK_INTERVAL_MS, recheckStream, type StreamPlan, unlessMissing } from "./streams.ts";
import { TimeMarks } from "./time_marks.ts";

const PULL: Pull = { messages: 4096, bytes: 2 * MiB, waitMs: 2000 };
const MIN_PULL_BYTES = 64 * KiB;
/** The most that a server can be set to take in one message. */
const MAX_PULL_BYTES = 65 * MiB;
/** No message fits this request. It only keeps the consumer from expiring. */
const KEEP_ALIVE: Pull = { messages: 1, bytes: 1, waitMs: 1 };
const RELEASE_INTERVAL_MS = 1000;
const DRAIN_INTERVAL_MS = 200;
const STAND_BY_MS = 50;
const [SLASH, ZERO] = [47, 48];

type IntakePorts = Pick<Ports, "disk" | "clock" | "logger">;

interface Received {
  readonly message: Msg;
  readonly place: StreamPlace;
  /** Whether this process is sure to be the first to see it. */
  readonly fresh: boolean;
}

/** `<stream>/<sequence>/<nanoseconds>`, without making a string for each message. */
function busKey(prefix: Uint8Array, { streamSequence, stamp }: StreamPlace): Uint8Array {
  let end = prefix.length + 1;
  for (let rest = streamSequence; rest >= 10; rest = Math.floor(rest / 10)) end++;
  const key = new Uint8Array(end + 1 + stamp.length);
  key.set(prefix);
  for (let at = end, rest = streamSequence; at > prefix.length; rest = Math.floor(rest / 10)) {
    key[--at] = ZERO + rest % 10;
  }
  key[end] = SLASH;
  key.set(stamp, end + 1);
  return key;
}

function lastStoredMs({ state, created }: StreamInfo): number {
  return Math.max(Date.parse(state.last_ts) || 0, Date.parse(created) || 0);
}

/** About a second of the link, and no more messages than the server lets a consumer ask for. */
function pullFor({ connection }: Session, config: ConsumerConfig, leastBytes: number): Pull {
  return {
    messages: Math.min(PULL.messages, config.max_batch || Infinity),
    bytes: Math.max(leastBytes, Math.min(PULL.bytes, connection.monitor.down.bytesPerSecond)),
    waitMs: PULL.waitMs,
  };
}

class Intake {
  /** Resolves once the queue takes messages, or is known not to be this validator's to open. */
  readonly opened: PromiseWithResolvers<void> = Promise.withResolvers();
  readonly #gate: QueueGate;
  readonly #marks: TimeMarks;
  readonly #keyPrefix: Uint8Array;
  /** No message stored later than this has been seen before, by this process or an earlier one. */
  #seenMs: number | undefined;

  constructor(
    readonly queue: Queue,
    readonly validator: Validator,
    readonly ports: IntakePorts,
    readonly owner: StreamOwner,
    readonly steps: TaskSteps,
  ) {
    const spacing = validator.committee.duplicateWindow / 8;
    this.#gate = new QueueGate(queue);
    this.#marks = new TimeMarks(ports.disk, `intake.${queue.kind}`, spacing);
    this.#keyPrefix = utf8(`${queue.stream}/`);
  }

  /** For a validator that has left: nothing in this queue waits for it, or ever will. */
  get isDrained(): boolean {
    return this.queue.duty === "leave" || this.#gate.isDrained;
  }

  async run(session: Session): Promise<void> {
    const { queue, validator } = this;
    await this.#awaitDuty(session);
    if (session.signal.aborted) return;
    let info: StreamInfo;
    do {
      const length = validator.knownLength;
      info = await this.steps.run("open", session.signal, this.owner.ensure(session, queue.plan));
      this.#marks.add(lastStoredMs(info), length);
      await this.#adjust(session, info, undefined);
      this.opened.resolve();
    } while (await this.#standBy(session.signal));
    if (session.signal.aborted) return;
    const config = await this.#readFrom(session, undefined);
    const freshAfterMs = queue.sharedWith ? Infinity : this.#seenMs ??= lastStoredMs(info);
    const gatherer = new PayloadGatherer<Received>(
      validator,
      queue,
      ({ place, fresh }, again) => fresh && !again ? undefined : this.#marks.since(place.storedMs),
      session.signal,
    );
    await Promise.race([
      this.#read(session, config, gatherer, freshAfterMs),
      this.#tend(session, info, gatherer),
    ]);
  }

  /** Meanwhile a newcomer takes marks, or it would have to look for its first messages in all the log. */
  async #awaitDuty({ manager, signal }: Session): Promise<void> {
    const { queue, validator } = this;
    for (let askedMs = -Infinity; !signal.aborted; await pause(STAND_BY_MS, signal)) {
      if (queue.duty === "read" || queue.duty === "drain") return;
      this.opened.resolve();
      const length = validator.knownLength;
      if (!this.#marks.isDue(length) || performance.now() - askedMs < CHECK_INTERVAL_MS) continue;
      askedMs = performance.now();
      const info = await unlessMissing(manager.streams.info(queue.stream));
      if (info) this.#marks.add(lastStoredMs(info), length);
    }
  }

  /** A queue that cannot be closed or reopened is still read. */
  async #adjust(session: Session, info: StreamInfo, floor: StreamPlace | undefined): Promise<void> {
    const adjusted = this.#gate.adjust(session, info, floor?.streamSequence ?? 0);
    const step = this.queue.duty === "drain" ? "close" : "reopen";
    await this.steps.run(step, session.signal, adjusted).catch(() =>
      pause(RELEASE_INTERVAL_MS, session.signal)
    );
  }

  get #isDraining(): boolean {
    return this.queue.duty === "drain" && !this.#gate.isDrained;
  }

  /** Two processes with one key would delete each other's consumer. Gives whether it has waited. */
  async #standBy(signal: AbortSignal): Promise<boolean> {
    let waitedMs = 0;
    while (this.validator.mayHaveTwin && waitedMs < CHECK_INTERVAL_MS && !signal.aborted) {
      await pause(STAND_BY_MS, signal);
      waitedMs += STAND_BY_MS;
    }
    return waitedMs > 0 && !signal.aborted;
  }

  #readFrom(session: Session, sequence: number | undefined): Promise<ConsumerConfig> {
    const made = this.queue.readFrom(session, sequence);
    return this.steps.run("make a consumer of", session.signal, made);
  }

  async #read(
    session: Session,
    config: ConsumerConfig,
    gatherer: PayloadGatherer<Received>,
    freshAfterMs: number,
  ): Promise<void> {
    for (
      let sequence;
      (sequence = await this.#readConsumer(session, config, gatherer, freshAfterMs));
    ) {
      config = await this.#readFrom(session, sequence);
    }
  }

  /** Reads until the session ends, or gives the sequence number at which a new consumer must go on. */
  async #readConsumer(
    session: Session,
    config: ConsumerConfig,
    gatherer: PayloadGatherer<Received>,
    freshAfterMs: number,
  ): Promise<number | undefined> {
    const { stream, consumer, sharedWith } = this.queue;
    let [expected, next, resumeAt]: [number, number?, number?] = [1];
    const puller = new Puller(session, stream, consumer, (message, place) => {
      if (place.consumerSequence !== expected++) throw new Error("the bus lost a delivery");
      // Another process may have made the consumer anew, and taken what lies between.
      if (next && place.streamSequence > next) {
        resumeAt = next;
        return puller.close();
      }
      next = place.streamSequence + 1;
      this.#seenMs = Math.max(this.#seenMs ?? 0, place.storedMs);
      this.#add(gatherer, { message, place, fresh: place.storedMs > freshAfterMs });
      // Between accounts, the server takes an empty message for an answer's end, and drops the rest.
      if (!sharedWith || !isEmpty(message)) return;
      resumeAt = next;
      puller.close();
    });
    try {
      for (let askedMs = 0, leastBytes = MIN_PULL_BYTES; !resumeAt && !session.signal.aborted;) {
        if (gatherer.failure) throw gatherer.failure;
        if (gatherer.hasRoom || performance.now() - askedMs > PULL.waitMs) {
          askedMs = performance.now();
          const pull = gatherer.hasRoom ? pullFor(session, config, leastBytes) : KEEP_ALIVE;
          const pulled = await puller.pull(pull).catch((error) => {
            throw this.steps.failed("read", session.signal, error);
          });
          if (pull !== KEEP_ALIVE && pulled === "answered") this.steps.worked("read");
          if (pull !== KEEP_ALIVE && pulled === "too-small") {
            if (pull.bytes >= MAX_PULL_BYTES) throw new Error("no request fits the next message");
            leastBytes = 2 * pull.bytes;
          } else if (pulled === "answered") {
            leastBytes = Math.max(MIN_PULL_BYTES, leastBytes / 2 | 0);
          }
          gatherer.flush();
        } else await gatherer.progress();
      }
    } finally {
      puller.close();
    }
    return session.signal.aborted ? undefined : resumeAt;
  }

  #add(gatherer: PayloadGatherer<Received>, received: Received): void {
    const { crypto, maxTransactionBytes } = this.validator.committee;
    const { data } = received.message;
    if (data.length > maxTransactionBytes) {
      const fields = { stream: this.queue.stream, bytes: data.length, maxTransactionBytes };
      this.ports.logger("warn", "dropped a transaction above the size limit", fields);
      return gatherer.skip(received);
    }
    const key = publishedKeyOf(received.message) ?? busKey(this.#keyPrefix, received.place);
    if (gatherer.add({ key: fitKey(crypto, key), data }, received)) {
      this.ports.clock.defer(() => gatherer.flush());
    }
  }

  /** It ends early when the log is found to be far ahead, or new messages would get an old floor. */
  async #rest(signal: AbortSignal): Promise<void> {
    const { validator } = this;
    const { duplicateWindow } = validator.committee;
    for (let ms = 0; ms < RELEASE_INTERVAL_MS && !signal.aborted; ms += STAND_BY_MS) {
      await pause(STAND_BY_MS, signal);
      if (this.#marks.isDue(validator.knownLength - duplicateWindow / 2)) return;
      if (this.queue.duty === "leave" || (this.#isDraining && ms >= DRAIN_INTERVAL_MS)) return;
    }
  }

  async #tend(
    session: Session,
    info: StreamInfo,
    gatherer: PayloadGatherer<Received>,
  ): Promise<void> {
    let [floor, checkedMs]: [StreamPlace | undefined, number] = [undefined, performance.now()];
    while (await this.#rest(session.signal), !session.signal.aborted) {
      if (this.queue.duty === "leave") return;
      const length = this.validator.knownLength;
      const isIdle = floor === gatherer.floor?.place && info.state.messages === 0 &&
        !this.#isDraining;
      if (
        isIdle && !this.#marks.isDue(length) && performance.now() - checkedMs < CHECK_INTERVAL_MS
      ) continue;
      [floor, checkedMs] = [gatherer.floor?.place, performance.now()];
      info = await this.steps.run("check", session.signal, recheckStream(session.manager, info));
      this.#marks.add(lastStoredMs(info), length);
      await this.#adjust(session, info, floor);
      // Without a floor nothing is asked of the server, which proves nothing.
      if (!floor && info.state.messages > 0) continue;
      await this.steps.run("trim", session.signal, this.queue.release(session, info, floor));
    }
  }
}

/**
 * Reads both of a validator's queues while it is a member, and empties them once it has left, until
 * the bus is closed. Resolves once a member's exist.
 */
export async function startIntake(
  bus: NatsBus,
  validator: Validator,
  ports: IntakePorts,
): Promise<void> {
  const queueOf = (kind: Queue["kind"]): Queue =>
    new Queue(kind, validator, bus.contact, bus.replicas);
  const [direct, shared] = [queueOf("direct"), queueOf("shared")];
  const { network } = validator.committee;
  bus.owner.hasHistory = (): boolean => validator.length > 0;
  bus.owner.lock = (): StreamPlan | undefined => shared.duty === "await" ? undefined : shared.plan;
  bus.owner.queues = (): string[] =>
    shared.sharedWith!.map((number) => directQueueOf(network, number).stream);
  probeStore(bus);
  const intakes = [direct, shared].map((queue) => {
    const steps = bus.stepsOf("intake", `stream ${queue.stream}`);
    const intake = new Intake(queue, validator, ports, bus.owner, steps);
    bus.home.run(`queue ${queue.stream}`, (session) => intake.run(session));
    return intake;
  });
  bus.isDrained = (): boolean => intakes.every(({ isDrained }) => isDrained);
  await Promise.all(intakes.map(({ opened }) => opened.promise));
}
