import { createConnection, isIP } from "node:net";
import type { ConnectionOptions, NatsConnection } from "@nats-io/nats-core";
import type { Access } from "./access.ts";
import { CONNECT_TIMEOUT_MS, optionsOf } from "./connection_options.ts";
import { addressOf } from "./names.ts";
import { connectTcp } from "./tcp_transport.ts";

export type { Access };

function endpointOf(url: string): { host: string; port: number } {
  const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(addressOf(url))!;
  return { host: host!, port: Number(port) };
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
  return connectTcp({
    ...options,
    servers: addressOf(url),
    ...optionsOf(access),
    ...access.tls || url.startsWith("tls:") ? { tls } : {},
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
