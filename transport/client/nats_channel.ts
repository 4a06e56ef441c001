// Request and reply over core NATS, with one connection for each distinct server or cluster. A lost
// connection is made again when it is next needed.
import { createInbox, type Msg } from "@nats-io/nats-core";
import { toHex } from "../../protocol/bytes.ts";
import {
  type Committee,
  formerSeatsOf,
  type Member,
  type Seat,
  seatsOf,
} from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { secureRandom } from "../memory/web_ports.ts";
import type { Connection, DialOptions } from "../nats/connection.ts";
import { clientSubject, urlsOf } from "../nats/names.ts";
import type { Channel, Target } from "./channel.ts";
import { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";

const REDIAL_MS = 250;
const NO_RESPONDERS = 503;

/** A server or cluster, and those who are reached through it. */
export interface Route {
  readonly entry: string;
  /** Their authorities are the ones to pin. */
  readonly served: readonly Member[];
  readonly committee: Committee;
}

/** Opens one connection to one server of a route. */
export type Dial = (url: string, options: DialOptions, route: Route) => Promise<Connection>;

interface Pending {
  readonly subject: string;
  end(outcome: Uint8Array | Fault): void;
}

function outcomeOf(message: Msg): Uint8Array | Fault {
  try {
    if (message.data.length === 0 && message.headers?.code === NO_RESPONDERS) {
      return new Fault("unreachable", "it is not connected to its NATS server");
    }
  } catch {
    // Malformed headers. The empty answer fails to decode.
  }
  return message.data;
}

/** The way to one server or cluster. */
class ServerConnection {
  readonly #inbox = createInbox();
  /** By reply subject. Each is random, so that no validator can answer in another's place. */
  readonly #pending = new Map<string, Pending>();
  #connecting: Promise<Connection> | undefined;
  #failedMs: number | undefined;
  #turn = Math.floor(Math.random() * 1000);
  readonly #closing = new AbortController();

  constructor(readonly route: Route, readonly dial: Dial, readonly meter: ChannelMeter) {}

  get isIdle(): boolean {
    return this.#pending.size === 0;
  }

  request(subject: string, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const reply = `${this.#inbox}.${toHex(secureRandom(12))}`;
      const abort = (): void => end(signal.reason);
      const end = (outcome: Uint8Array | Fault): void => {
        this.#pending.delete(reply);
        signal.removeEventListener("abort", abort);
        if (outcome instanceof Uint8Array) resolve(outcome);
        else reject(outcome);
      };
      signal.addEventListener("abort", abort);
      this.#pending.set(reply, { subject, end });
      this.#connection().then((connection) => {
        if (this.#pending.has(reply)) connection.publish(subject, bytes, { reply });
      }).catch((error) => end(new Fault("unreachable", messageOf(error))));
    });
  }

  async drained(): Promise<void> {
    await (await this.#connecting?.catch(() => undefined))?.monitor.drained();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await (await this.#connecting?.catch(() => undefined))?.close();
  }

  #connection(): Promise<Connection> {
    if (this.#closing.signal.aborted) return Promise.reject(new Error("the client is closed"));
    if (!this.#connecting || performance.now() - (this.#failedMs ?? Infinity) > REDIAL_MS) {
      this.#failedMs = undefined;
      this.#connecting = this.#connect();
      this.#connecting.catch(() => this.#failedMs = performance.now());
    }
    return this.#connecting;
  }

  async #connect(): Promise<Connection> {
    const { signal } = this.#closing;
    const urls = urlsOf(this.route.entry);
    let cause = "";
    for (let left = urls.length; left > 0 && !signal.aborted; left--) {
      const url = urls[this.#turn++ % urls.length]!;
      try {
        return this.#adopt(await this.dial(url, { signal }, this.route), url);
      } catch (error) {
        cause = `cannot connect to NATS at ${url}: ${messageOf(error) || "no reason given"}`;
      }
    }
    throw new Error(cause);
  }

  #adopt(connection: Connection, url: string): Connection {
    this.meter.hiddenBytes ||= connection.monitor.options.hiddenBytes;
    connection.monitor.onBytes = (count): void => this.meter.down.add(count);
    let isLost = false;
    const lose = (cause: string): void => {
      if (isLost) return;
      isLost = true;
      this.#failedMs = performance.now();
      for (const { end } of this.#pending.values()) {
        end(new Fault("silent", `NATS at ${url}: ${cause}`));
      }
      connection.close();
    };
    connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) =>
        error ? lose(error.message) : this.#pending.get(message.subject)?.end(outcomeOf(message)),
    });
    connection.closed().then((error) => lose(error ? messageOf(error) : "the connection was lost"));
    this.#watch(connection, url);
    return connection;
  }

  async #watch(
    connection: Connection,
    url: string,
  ): Promise<void> {
    for await (const status of connection.status()) {
      if (status.type !== "error" || !("subject" in status.error)) continue;
      // A server says that it refuses a subject, but not in reply to the request.
      for (const { subject, end } of this.#pending.values()) {
        if (subject !== status.error.subject) continue;
        end(new Fault("silent", `NATS at ${url} does not let this user publish to ${subject}`));
      }
    }
  }
}

/** A new member may have a removed one's address, and is then known by another authority. */
function keyOf({ entry, served }: Route): string {
  return [entry, ...served.flatMap(({ server }) => server?.authority ?? [])].join(" ");
}

class NatsChannel implements Channel {
  readonly meter = new ChannelMeter((validator) =>
    this.#servers.get(this.#keys.get(validator) ?? "")?.drained() ?? Promise.resolve()
  );
  readonly #servers = new Map<string, ServerConnection>();
  /** Each validator's server, among the members of `#committee` and the former ones that were asked. */
  readonly #keys = new Map<number, string>();
  readonly #closings = new Set<Promise<void>>();
  #committee: Committee | undefined;
  #membersKeys = new Set<string>();
  #closed = false;

  constructor(readonly dial: Dial, readonly entryOf: (seat: Seat) => string | undefined) {}

  async request(target: Target, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
    const { committee, validator } = target;
    if (this.#closed) throw new Fault("unreachable", "the client is closed");
    if (committee.ordinal > (this.#committee?.ordinal ?? -1)) this.#follow(committee);
    const key = this.#keys.get(validator) ?? "";
    const server = this.#servers.get(key) ?? this.#toFormer(validator);
    if (!server) throw new Fault("unreachable", "there is no address for it that works here");
    try {
      return await server.request(clientSubject(committee.network, validator), bytes, signal);
    } finally {
      if (this.#servers.size > this.#membersKeys.size) this.#dropUnneeded();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#closings, ...[...this.#servers.values()].map((it) => it.close())]);
  }

  #follow(committee: Committee): void {
    this.#committee = committee;
    this.#keys.clear();
    const seats = seatsOf(committee).map((seat) => ({ seat, entry: this.entryOf(seat) }));
    for (const { seat, entry } of seats) {
      const served = seats.flatMap((it) => it.entry === entry ? [it.seat] : []);
      if (entry !== undefined) this.#serverFor(seat, { entry, served, committee });
    }
    this.#membersKeys = new Set(this.#keys.values());
    this.#dropUnneeded();
  }

  /** One that has left may still owe an answer, or more handovers. */
  #toFormer(validator: number): ServerConnection | undefined {
    const committee = this.#committee!;
    const seat = formerSeatsOf(committee).find(({ number }) => number === validator);
    const entry = seat && this.entryOf(seat);
    return entry ? this.#serverFor(seat, { entry, served: [seat], committee }) : undefined;
  }

  #serverFor({ number }: Seat, route: Route): ServerConnection {
    const key = keyOf(route);
    const server = this.#servers.get(key) ?? new ServerConnection(route, this.dial, this.meter);
    this.#servers.set(key, server);
    this.#keys.set(number, key);
    return server;
  }

  #dropUnneeded(): void {
    for (const [key, server] of this.#servers) {
      if (this.#membersKeys.has(key) || !server.isIdle) continue;
      this.#servers.delete(key);
      const closing = server.close().finally(() => this.#closings.delete(closing));
      this.#closings.add(closing);
    }
  }
}

/**
 * Reaches the members of whichever committee a request names. `entryOf` gives a validator's server or
 * cluster, or `undefined` if there is no way to it.
 */
export function natsChannel(
  dial: Dial,
  entryOf: (seat: Seat) => string | undefined = ({ nats }) => nats,
): Channel {
  return new NatsChannel(dial, entryOf);
}
