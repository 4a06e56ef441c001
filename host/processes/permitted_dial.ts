import { createConnection, type Socket } from "node:net";
import {
  type Connection,
  connectThrough,
  type DialOptions,
} from "../../transport/nats/connection.ts";
import { type Access, dial } from "../../transport/nats/dial.ts";
import { addressOf } from "../../transport/nats/names.ts";
import { next, owned, tcpPipe } from "../../transport/nats/tcp_pipe.ts";
import { RELAY_VARIABLE } from "./relay.ts";

function isGranted(permission: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(permission).state === "granted";
}

async function throughRelay(
  invitation: string,
  address: string,
  signal: AbortSignal,
): Promise<Socket> {
  const [host, port, token] = invitation.split(/[: ]/);
  const socket = owned(createConnection({ host, port: Number(port) }), signal).setNoDelay(true);
  socket.write(`${token} ${address}\n`);
  const cause = await next(socket, "data", (chunk) => new TextDecoder().decode(chunk).trim());
  if (cause) throw new Error(cause);
  socket.write("\n");
  return socket;
}

/** Dials directly where this process may, and else through its parent. */
export function permittedDial(
  url: string,
  access: Access,
  options?: DialOptions,
): Promise<Connection> {
  const address = addressOf(url);
  if (isGranted({ name: "net", host: address })) return dial(url, access, options);
  const invitation = isGranted({ name: "env", variable: RELAY_VARIABLE }) &&
    Deno.env.get(RELAY_VARIABLE);
  if (!invitation) {
    // A program that embeds a validator may leave its permissions to prompts.
    if (Deno.stdin.isTerminal()) return dial(url, access, options);
    return Promise.reject(
      new Error(`this process may not connect there; add ${address} to --allow-net`),
    );
  }
  const pipe = tcpPipe(url, access, (signal) => throughRelay(invitation, address, signal));
  return connectThrough(pipe, access, options);
}
