import { DiscardPolicy, StorageType } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type { Validator } from "../../actors/api.ts";
import type { Bus, BusFault, BusLink, BusListener, Logger } from "../../actors/ports.ts";
import { MiB } from "../../protocol/bytes.ts";
import { type Committee, type Contact, seatOf, seatsOf } from "../../protocol/committee.ts";
import { messageOf, present } from "../../protocol/errors.ts";
import { pause } from "../timing/pause.ts";
import type { Connection } from "./connection.ts";
import type { Access, DialServer } from "./dial.ts";
import { TaskSteps } from "./faults.ts";
import { outboxOf } from "./names.ts";
import { OUTBOX_AGE_MS, OutboxReader } from "./outbox_reader.ts";
import type { Server, Session } from "./server.ts";
import { Servers } from "./servers.ts";
import { NameClash, StreamOwner } from "./stream_owner.ts";
import { CHECK_INTERVAL_MS } from "./streams.ts";

const OUTBOX_BYTES = 32 * MiB;
/** How long the first `up` waits for the readers, so that answers to the first requests are heard. */
const READERS_WAIT_MS = 500;
const PREPARE_WAIT_MS = 3000;

export interface NatsBusOptions {
  readonly committee: Committee;
  /** The validator's number. */
  readonly index: number;
  /** Its own server, if it has yet to be in any committee. */
  readonly contact?: Contact | undefined;
  readonly logger: Logger;
  /** The credentials for a validator's entry, and the server there. It is asked at each dial. */
  readonly access?: (entry: string, server?: Contact["server"]) => Access;
  /** In place of a direct connection. */
  readonly dial?: DialServer | undefined;
  /** Copies of this validator's streams, where its entry is a cluster. */
  readonly replicas?: number;
}

/** One open link, and the way to stop its reading of each peer. */
interface Reading {
  readonly listener: BusListener;
  readonly peers: Map<number, AbortController>;
}

/** The bus over JetStream: one outbox for each validator, on the server that its entry names. */
export class NatsBus implements Bus {
  /** The server that holds this validator's outbox, queues and feed. */
  readonly home: Server;
  readonly contact: Contact;
  readonly replicas: number;
  readonly owner: StreamOwner;
  /** While another committee has this network's name on the server, its clients are not ours. */
  isStranger = false;
  /** Only the intake knows. Until that has started, the queues may hold anything. */
  isDrained: () => boolean = () => false;
  readonly #servers: Servers;
  readonly #readings = new Set<Reading>();
  readonly #steps: TaskSteps[] = [];
  readonly #preparing: Promise<void>[] = [];
  #unwatch: (() => void) | undefined;

  constructor(readonly options: NatsBusOptions) {
    const { committee, index, logger } = options;
    this.contact = present(options.contact ?? seatOf(committee, index), "a validator has a server");
    this.#servers = new Servers(
      { ...options, contact: this.contact },
      (reason) => this.#readings.forEach(({ listener }) => listener.down(reason)),
    );
    this.#servers.seat(committee, seatsOf(committee));
    this.home = this.#servers.home;
    this.owner = new StreamOwner(committee, logger);
    this.replicas = options.replicas ?? 1;
  }

  /** From now on it reads whomever the validator seats. The other peers notice nothing of that. */
  follow(validator: Pick<Validator, "committee" | "seats" | "watch">): void {
    let seen: Partial<Pick<Validator, "committee" | "seats">> = {};
    const review = (): void => {
      const { committee, seats } = validator;
      if (committee === seen.committee && seats === seen.seats) return;
      seen = { committee, seats };
      this.#servers.seat(committee, seats);
      for (const reading of this.#readings) this.#read(reading);
    };
    this.#unwatch = validator.watch(review);
    review();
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
    const { committee: { network }, index } = this.options;
    const closing = new AbortController();
    const reading: Reading = { listener, peers: new Map() };
    const readers = this.#read(reading);
    let writer: Connection | undefined;
    this.home.run("outbox", async (session) => {
      const { connection, signal } = session;
      try {
        await this.#ensureOutbox(session);
        const started = Promise.all(readers.map((reader) => reader.started));
        await Promise.race([started, pause(READERS_WAIT_MS, signal)]);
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
    this.#readings.add(reading);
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
        this.#readings.delete(reading);
        reading.peers.forEach((it) => it.abort());
        closing.abort();
        writer = undefined;
      },
    };
  }

  async close(): Promise<void> {
    this.#unwatch?.();
    await this.#servers.close();
  }

  /** Brings a link's readers in line with the peers, and gives the new ones. */
  #read({ listener, peers }: Reading): OutboxReader[] {
    const { committee: { network }, index } = this.options;
    for (const [peer, stopping] of peers) {
      if (this.#servers.ofPeers.has(peer)) continue;
      stopping.abort();
      peers.delete(peer);
    }
    return [...this.#servers.ofPeers].flatMap(([peer, server]) => {
      if (peers.has(peer)) return [];
      const stopping = new AbortController();
      peers.set(peer, stopping);
      return ["all" as const, index].map((to) => {
        const reader = new OutboxReader(outboxOf(network, peer, to), (bytes) => {
          if (!stopping.signal.aborted) listener.message(peer, bytes);
        });
        server.run(`outbox of ${peer}`, (it) => reader.run(it), stopping.signal);
        return reader;
      });
    });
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
