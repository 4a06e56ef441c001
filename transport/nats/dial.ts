import { createConnection, isIP } from "node:net";
import {
  type Authenticator,
  connect,
  type ConnectionOptions,
  credsAuthenticator,
  type NatsConnection,
  nkeyAuthenticator,
  usernamePasswordAuthenticator,
} from "@nats-io/transport-node";
import { utf8 } from "../../protocol/bytes.ts";
import { addressOf } from "./names.ts";

const CONNECT_TIMEOUT_MS = 3000;
const PING_INTERVAL_MS = 1000;
const MISSED_PINGS = 4;

/** How to be let in to a server. Each field is content, not the name of a file. */
export interface Access {
  readonly user?: string | undefined;
  readonly password?: string | undefined;
  readonly nkeySeed?: string | undefined;
  readonly creds?: string | undefined;
  /** In PEM. */
  readonly tls?: { ca?: string; cert?: string; key?: string } | undefined;
}

function endpointOf(url: string): { host: string; port: number } {
  const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(addressOf(url))!;
  return { host: host!, port: Number(port) };
}

function authenticatorsOf({ user, password, nkeySeed, creds }: Access): Authenticator[] {
  return [
    ...user === undefined ? [] : [usernamePasswordAuthenticator(user, password)],
    ...nkeySeed === undefined ? [] : [nkeyAuthenticator(utf8(nkeySeed))],
    ...creds === undefined ? [] : [credsAuthenticator(utf8(creds))],
  ];
}

/** One connection to one server. It closes for good when the server goes away or falls silent. */
export function dial(
  url: string,
  access: Access,
  options: Pick<ConnectionOptions, "name" | "inboxPrefix"> = {},
): Promise<NatsConnection> {
  const { host } = endpointOf(url);
  // Without `host`, the certificate of a server named by IP address is checked against localhost.
  const tls = { ...access.tls, host, servername: isIP(host) ? "" : host };
  return connect({
    ...options,
    servers: addressOf(url),
    authenticator: authenticatorsOf(access),
    ...access.tls || url.startsWith("tls:") ? { tls } : {},
    reconnect: false,
    resolve: false,
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
    timeout: CONNECT_TIMEOUT_MS,
    pingInterval: PING_INTERVAL_MS,
    maxPingOut: MISSED_PINGS,
  });
}

/** Resolves if the server says anything. Unlike the NATS client, it leaves no socket if not. */
export function awaitGreeting(url: string, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const socket = createConnection(endpointOf(url));
    const end = (error?: Error): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
      socket.destroy();
      if (error) reject(error);
      else resolve();
    };
    const giveUp = (): void => end(new Error("it does not answer"));
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
    signal.addEventListener("abort", giveUp);
    socket.once("data", () => end()).on("error", end);
  });
}
