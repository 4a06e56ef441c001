import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { toHex, utf8 } from "../../protocol/bytes.ts";
import type { Change } from "../../protocol/change/change.ts";
import {
  type Committee,
  type CommitteeSpec,
  makeCommittee,
  type Member,
} from "../../protocol/committee.ts";
import { changeFileOf } from "../../transport/documents/change_format.ts";
import { networkFileOf } from "../../transport/documents/client_format.ts";
import {
  committeeJson,
  committeeSchema,
  MEMBER_FORMAT,
  memberSchema,
} from "../../transport/documents/committee_format.ts";
import { nativeCrypto } from "../crypto/native_crypto.ts";
import { nameOf } from "../io/input.ts";
import { checked, exists, parseJson, readJsonFile, readText } from "./json_file.ts";

export {
  committeeText,
  entrySchema,
  keySchema,
  memberText,
} from "../../transport/documents/committee_format.ts";

export const MEMBER_FILE = "public.json";

/** Throws unless the committee keeps every rule that reading its file would check. */
export function checkCommittee(spec: CommitteeSpec): Committee {
  const valid = checked("the committee", committeeSchema, committeeJson(spec));
  return makeCommittee(valid, nativeCrypto);
}

/** A committee file, or a client's file with its login. */
export function readNetwork(path: string): { committee: Committee; nkeySeed: string | undefined } {
  const name = nameOf(path);
  return networkFileOf(name, parseJson(name, readText(path)), nativeCrypto);
}

export function readCommittee(path: string): Committee {
  return readNetwork(path).committee;
}

/** What operators compare: the hash and, where validators run their own servers, all about those. */
export function fingerprintOf({ hash, hashBytes, members }: Committee): string {
  if (!members.some(({ server }) => server)) return hash;
  const servers = members.map(({ nats, server }) => [nats, server?.authority, server?.visitorKey]);
  return toHex(
    nativeCrypto.sha256([utf8("aleph/2/fingerprint\0"), hashBytes, utf8(JSON.stringify(servers))]),
  );
}

export function isAuthority(der: string): boolean {
  try {
    return new X509Certificate(Uint8Array.fromBase64(der)).ca;
  } catch {
    return false;
  }
}

export function readMember(path: string): Member {
  const member = readJsonFile(path, MEMBER_FORMAT, memberSchema);
  if (!member.server || isAuthority(member.server.authority)) return member;
  throw new Error(`${nameOf(path)}: "authority" is not the certificate of an authority`);
}

/** A public file, or a folder that holds one. */
export function readMemberAt(path: string): Member {
  const isFolder = path !== "-" && exists(path) && Deno.statSync(path).isDirectory;
  return readMember(isFolder ? join(path, MEMBER_FILE) : path);
}

/** It must be of this committee's network. */
export function readChange(path: string, committee: Committee): Change {
  const name = nameOf(path);
  return changeFileOf(name, committee, parseJson(name, readText(path)));
}
