// From the options of `connect` to a channel over NATS.
import { type Committee, rankOf, type Seat } from "../../protocol/committee.ts";
import { entrySchema } from "../documents/committee_format.ts";
import type { Access } from "../nats/access.ts";
import { type Connection, connectThrough, type DialOptions } from "../nats/connection.ts";
import { urlsOf } from "../nats/names.ts";
import { pinnedAccess, standInAccess } from "../nats/pinning.ts";
import { webSocketPipe } from "../nats/websocket_pipe.ts";
import type { Runtime } from "./connect.ts";
import { AlephError } from "./errors.ts";
import { natsChannel } from "./nats_channel.ts";

type DialTcp = (url: string, access: Access, options: DialOptions) => Promise<Connection>;

function isWebSocket(url: string): boolean {
  return /^wss?:\/\/[^/@]+(\/|$)/.test(url);
}

function checkedUrl(url: string, hasTcp: boolean): string {
  if (isWebSocket(url)) {
    if (typeof WebSocket === "function") return url;
    throw new AlephError("invalid", "this runtime has no WebSocket; use nats:// or Node 22");
  }
  const { data } = entrySchema.safeParse(url);
  if (data && hasTcp) return data;
  throw new AlephError(
    "invalid",
    hasTcp
      ? "a server must be like nats://host:4222, or tls://, ws:// or wss://, without credentials"
      : "a browser needs `servers` like https://host, or wss://host:8443 for NATS",
  );
}

/** One address stands for all members there will ever be, and a list for those of this committee. */
function entriesOf(
  committee: Committee,
  servers: readonly string[] | undefined,
  hasTcp: boolean,
): (seat: Seat) => string | undefined {
  const given = servers ?? committee.members.map(({ nats }) => nats);
  if (given.length !== 1 && given.length !== committee.size) {
    throw new AlephError("invalid", `give 1 server or ${committee.size}, not ${given.length}`);
  }
  const entries = given.map((it) => urlsOf(it).map((url) => checkedUrl(url, hasTcp)).join(","));
  if (servers?.length === 1) return () => entries[0];
  return ({ number, nats }) =>
    entries[rankOf(committee, number)] ?? (hasTcp ? entrySchema.safeParse(nats).data : undefined);
}

/** Without `dialTcp` it reaches WebSocket ports alone. */
export function overNats(dialTcp?: DialTcp): NonNullable<Runtime["overNats"]> {
  return ({ committee, nkeySeed }, servers, access = {}) =>
    natsChannel((url, dialing, { served, committee: { members } }) => {
      const stated = typeof access === "function" ? access(url) : access;
      if (isWebSocket(url)) {
        return connectThrough(webSocketPipe(url), pinnedAccess([], url, stated, nkeySeed), dialing);
      }
      const standIn = standInAccess(served, stated);
      return dialTcp!(url, pinnedAccess([...served, ...members], url, standIn, nkeySeed), dialing);
    }, entriesOf(committee, servers, !!dialTcp));
}
