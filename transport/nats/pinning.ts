import type { Contact } from "../../protocol/committee.ts";
import type { Access } from "./access.ts";
import { serverKeyOf } from "./names.ts";

/** `der` is in base64. */
export function pemOf(label: string, der: string): string {
  return `-----BEGIN ${label}-----\n${der.replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

/**
 * The access to the server at `entry`. A member's own server is checked against that member's
 * authority alone: each can issue a certificate for any name, so a common list would let one pose
 * as another. `nkeySeed` is the login, unless `given` has one.
 */
export function pinnedAccess(
  members: readonly Contact[],
  entry: string,
  given: Access,
  nkeySeed?: string,
): Access {
  const hasLogin = (given.user ?? given.nkeySeed ?? given.creds) !== undefined;
  const access = hasLogin || !nkeySeed ? given : { ...given, nkeySeed };
  const { server } =
    members.find((it) => it.server && serverKeyOf(it.nats) === serverKeyOf(entry)) ??
      {};
  if (!server) return access;
  return { ...access, tls: { ...access.tls, ca: pemOf("CERTIFICATE", server.authority) } };
}

/**
 * The access to an address that stands in for these members' own servers, as a forwarded port does.
 * Unless `given` names an authority, it is theirs, and so never the system's or no TLS at all.
 */
export function standInAccess(members: readonly Contact[], given: Access): Access {
  const ca = members.map(({ server }) => server ? pemOf("CERTIFICATE", server.authority) : "");
  return given.tls?.ca || !ca.some(Boolean)
    ? given
    : { ...given, tls: { ...given.tls, ca: ca.join("") } };
}
