import { DiscardPolicy, StorageType } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type { Bus, BusFault, BusLink, BusListener, Logger } from "../../actors/ports.ts";
import { MiB } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../timing/pause.ts";
import type { Connection } from "./connection.ts";
import type { Access } from "./dial.ts";
import { TaskSteps } from "./faults.ts";
import { inboxPrefixOf, outboxOf, serverKeyOf } from "./names.ts";
import { OUTBOX_AGE_MS, OutboxReader } from "./outbox_reader.ts";
import { Server, type Session } from "./server.ts";
import { NameClash, StreamOwner } from "./stream_owner.ts";
import { CHECK_INTERVAL_MS } from "./streams.ts";

const OUTBOX_BYTES = 32 * MiB;
/** How long the first `up` waits for the readers, so that answers to the first requests are heard. */
const READERS_WAIT_MS = 500;
const PREPARE_WAIT_MS = 3000;

export interface NatsBusOptions {
  readonly committee: Committee;
  readonly index: number;
  readonly logger: Logger;
  /** The credentials for the server that a committee entry names. It is asked at each dial. */
  readonly access?: (entry: string) => Access;
  /** Copies of this validator's streams, where its entry is a cluster. */
  readonly replicas?: number;
}

/** The bus over JetStream: one outbox for each validator, on the server that its entry names. */
export class NatsBus implements Bus {
  /** The server that holds this validator's outbox, queues and feed. */
  readonly home: Server;
  readonly replicas: number;
  readonly owner: StreamOwner;
  /** While another committee has this network's name on the server, its clients are not ours. */
  isStranger = false;
  readonly #servers = new Map<string, Server>();
  readonly #listeners = new Set<BusListener>();
  readonly #steps: TaskSteps[] = [];
  readonly #preparing: Promise<void>[] = [];

  constructor(readonly options: NatsBusOptions) {
    const { committee, index, logger, access } = options;
    const inboxPrefix = inboxPrefixOf(committee.network, index);
    for (const { nats: entry } of [committee.members[index]!, ...committee.members]) {
      if (this.#servers.has(serverKeyOf(entry))) continue;
      const onDown = this.#servers.size > 0
        ? undefined
        : (reason: string): void => this.#listeners.forEach((listener) => listener.down(reason));
      const server = new Server({
        entry,
        access: () => access?.(entry) ?? {},
        inboxPrefix,
        logger,
        onDown,
      });
      this.#servers.set(serverKeyOf(entry), server);
    }
    this.home = this.serverOf(index);
    this.owner = new StreamOwner(committee, logger);
    this.replicas = options.replicas ?? 1;
  }

  serverOf(validator: number): Server {
    return this.#servers.get(serverKeyOf(this.options.committee.members[validator]!.nats))!;
  }

  /** Holds the first `up` back for a while, so that an ordering validator has all its streams. */
  prepare(ready: Promise<void>): void {
    this.#preparing.push(ready);
  }

  /** For a task whose lasting failures are faults of this bus. */
  stepsOf(part: BusFault["part"], object: string): TaskSteps {
    this.#steps.push(new TaskSteps(part, object));
    return this.#steps.at(-1)!;
  }

  faults(): BusFault[] {
    return this.#steps.flatMap((steps) => steps.fault ?? []);
  }

  open(listener: BusListener): BusLink {
    const { committee: { network, size }, index } = this.options;
    const closing = new AbortController();
    const readers: OutboxReader[] = [];
    for (let peer = 0; peer < size; peer++) {
      for (const to of peer === index ? [] : ["all" as const, index]) {
        const reader = new OutboxReader(outboxOf(network, peer, to), (bytes) => {
          if (!closing.signal.aborted) listener.message(peer, bytes);
        });
        readers.push(reader);
        this.serverOf(peer).run(`outbox of ${peer}`, (it) => reader.run(it), closing.signal);
      }
    }
    let writer: Connection | undefined;
    this.home.run("outbox", async (session) => {
      const { connection, signal } = session;
      try {
        await this.#ensureOutbox(session);
        const reading = Promise.all(readers.map((reader) => reader.started));
        await Promise.race([reading, pause(READERS_WAIT_MS, signal)]);
        await Promise.race([Promise.all(this.#preparing), pause(PREPARE_WAIT_MS, signal)]);
        if (signal.aborted) return;
        writer = connection;
        listener.up();
        while (await pause(CHECK_INTERVAL_MS, signal), !signal.aborted) {
          await this.#ensureOutbox(session);
        }
      } catch (error) {
        if (error instanceof NameClash) [this.isStranger, writer] = [true, undefined];
        if (!signal.aborted) listener.down(`NATS cannot hold the outbox: ${messageOf(error)}`);
        throw error;
      }
    }, closing.signal);
    this.#listeners.add(listener);
    return {
      publish(to, bytes): void {
        // The bus may lose messages.
        if (!writer || writer.monitor.isFull) return;
        try {
          writer.publish(outboxOf(network, index, to).subject, bytes);
        } catch {
          // It has closed, or the server's limits have changed. A new connection checks those.
          writer.close();
          writer = undefined;
        }
      },
      close: (): void => {
        this.#listeners.delete(listener);
        closing.abort();
        writer = undefined;
      },
    };
  }

  async close(): Promise<void> {
    await Promise.all([...this.#servers.values()].map((server) => server.close()));
  }

  async #ensureOutbox(session: Session): Promise<void> {
    const { stream, subject } = outboxOf(this.options.committee.network, this.options.index, "*");
    await this.owner.ensure(session, {
      name: stream,
      subjects: [subject],
      // From nats-server 2.12 on, replicas that a restart has emptied wait for every server.
      storage: this.replicas > 1 ? StorageType.File : StorageType.Memory,
      discard: DiscardPolicy.Old,
      max_bytes: OUTBOX_BYTES,
      max_age: nanos(OUTBOX_AGE_MS),
      num_replicas: this.replicas,
    });
    this.isStranger = false;
  }
}
