import { isIP } from "node:net";
import type { ConnectionOptions, NatsConnection } from "@nats-io/nats-core";
import type { Access } from "./access.ts";
import { optionsOf } from "./connection_options.ts";
import { addressOf } from "./names.ts";
import { connectTcp } from "./tcp_transport.ts";

export type { Access };

/** One connection to one server. It closes for good when the server goes away or falls silent. */
export function dial(
  url: string,
  access: Access,
  options: Pick<ConnectionOptions, "name" | "inboxPrefix"> = {},
): Promise<NatsConnection> {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  // Without `host`, the certificate of a server named by IP address is checked against localhost.
  const tls = { ...access.tls, host, servername: isIP(host) ? "" : host };
  return connectTcp({
    ...options,
    servers: addressOf(url),
    ...optionsOf(access),
    ...access.tls || url.startsWith("tls:") ? { tls } : {},
  });
}
