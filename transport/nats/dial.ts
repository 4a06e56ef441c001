import type { Access } from "./access.ts";
import { type Connection, connectThrough, type DialOptions } from "./connection.ts";
import { tcpPipe } from "./tcp_pipe.ts";

export type { Access };
export type DialServer = (
  url: string,
  access: Access,
  options?: DialOptions,
) => Promise<Connection>;

/** One connection to one server, over TCP. */
export function dial(url: string, access: Access, options?: DialOptions): Promise<Connection> {
  return connectThrough(tcpPipe(url, access), access, options);
}
