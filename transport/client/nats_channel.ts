// Request and reply over core NATS, with one connection for each distinct server or cluster. A lost
// connection is made again when it is next needed.
import { createInbox, type Msg, type NatsConnection } from "@nats-io/nats-core";
import { toHex } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { clientSubject, urlsOf } from "../nats/names.ts";
import { secureRandom } from "../web_ports.ts";
import type { Channel } from "./channel.ts";
import { Fault } from "./fault.ts";

const REDIAL_MS = 250;
const NO_RESPONDERS = 503;

/** Opens one connection to one server. */
export type Dial = (url: string) => Promise<NatsConnection>;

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
class Route {
  readonly #inbox = createInbox();
  /** By reply subject. Each is random, so that no validator can answer in another's place. */
  readonly #pending = new Map<string, Pending>();
  #connecting: Promise<NatsConnection> | undefined;
  #failedMs: number | undefined;
  #turn = Math.floor(Math.random() * 1000);
  #closed = false;

  constructor(readonly urls: readonly string[], readonly dial: Dial) {}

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

  async close(): Promise<void> {
    this.#closed = true;
    await (await this.#connecting?.catch(() => undefined))?.close();
  }

  #connection(): Promise<NatsConnection> {
    if (this.#closed) return Promise.reject(new Error("the client is closed"));
    if (!this.#connecting || performance.now() - (this.#failedMs ?? Infinity) > REDIAL_MS) {
      this.#failedMs = undefined;
      this.#connecting = this.#connect();
      this.#connecting.catch(() => this.#failedMs = performance.now());
    }
    return this.#connecting;
  }

  async #connect(): Promise<NatsConnection> {
    let cause = "";
    for (let left = this.urls.length; left > 0 && !this.#closed; left--) {
      const url = this.urls[this.#turn++ % this.urls.length]!;
      try {
        return this.#adopt(await this.dial(url), url);
      } catch (error) {
        cause = `cannot connect to NATS at ${url}: ${messageOf(error) || "no reason given"}`;
      }
    }
    throw new Error(cause);
  }

  #adopt(connection: NatsConnection, url: string): NatsConnection {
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
    connection.closed().then(() => lose("the connection was lost"));
    this.#watch(connection, url, lose);
    return connection;
  }

  async #watch(
    connection: NatsConnection,
    url: string,
    lose: (cause: string) => void,
  ): Promise<void> {
    for await (const status of connection.status()) {
      // A WebSocket with unsent data would not close by itself.
      if (status.type === "staleConnection") lose("it has stopped answering");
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
  const routes = new Map([...new Set(entries)].map((it) => [it, new Route(urlsOf(it), dial)]));
  return {
    request: (validator, bytes, signal) =>
      routes.get(entries[validator]!)!.request(clientSubject(network, validator), bytes, signal),
    close: async () => void await Promise.all([...routes.values()].map((route) => route.close())),
  };
}
