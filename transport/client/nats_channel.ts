// Request and reply over core NATS, with one connection for each distinct server or cluster. A lost
// connection is made again when it is next needed.
import { createInbox, type Msg } from "@nats-io/nats-core";
import { toHex } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { secureRandom } from "../memory/web_ports.ts";
import type { Connection, DialOptions } from "../nats/connection.ts";
import { clientSubject, urlsOf } from "../nats/names.ts";
import type { Channel } from "./channel.ts";
import { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";

const REDIAL_MS = 250;
const NO_RESPONDERS = 503;

/** Opens one connection to one server. */
export type Dial = (url: string, options: DialOptions) => Promise<Connection>;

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

  constructor(
    readonly urls: readonly string[],
    readonly dial: Dial,
    readonly meter: ChannelMeter,
  ) {}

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
    let cause = "";
    for (let left = this.urls.length; left > 0 && !signal.aborted; left--) {
      const url = this.urls[this.#turn++ % this.urls.length]!;
      try {
        return this.#adopt(await this.dial(url, { signal }), url);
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

/** `entries` names each validator's server or cluster. */
export function natsChannel(network: string, entries: readonly string[], dial: Dial): Channel {
  const meter = new ChannelMeter((validator) => servers.get(entries[validator]!)!.drained());
  const servers: Map<string, ServerConnection> = new Map(
    [...new Set(entries)].map((it) => [it, new ServerConnection(urlsOf(it), dial, meter)]),
  );
  return {
    meter,
    request: (validator, bytes, signal) =>
      servers.get(entries[validator]!)!.request(clientSubject(network, validator), bytes, signal),
    close: async () => void await Promise.all([...servers.values()].map((route) => route.close())),
  };
}
