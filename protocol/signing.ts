// What validators hash and sign, always under a domain and their committee.
import { bytesOfHash, type Hash, utf8 } from "./bytes.ts";
import * as c from "./codec.ts";
import {
  type Committee,
  MAX_VALIDATORS,
  numberCodec,
  type Protocol,
  type SecretKeys,
} from "./committee.ts";
import { SIGNATURE_BYTES } from "./crypto.ts";
import { Writer } from "./cursor.ts";
import type { Endorsement } from "./log/certificate.ts";

export const signatureCodec: c.Codec<Uint8Array> = c.fixed(SIGNATURE_BYTES);
export const endorsementsCodec: c.Codec<readonly Endorsement[]> = c.list(
  c.struct<Endorsement>({ signer: numberCodec, signature: signatureCodec }),
  MAX_VALIDATORS,
);

/** What a hash is for. No value hashed for one purpose can pass for another's. */
export type Domain =
  | "unit"
  | "parents"
  | "envelope"
  | "commit"
  | "block"
  | "checkpoint"
  | "voucher"
  | "round-secret"
  | "setup-secret"
  | "toss"
  | "term"
  | "standing"
  | "change"
  | "note"
  | "sealed"
  | "sealed-identity";

const tags = { 1: new Map<Domain, Uint8Array>(), 2: new Map<Domain, Uint8Array>() };

function tagOf(protocol: Protocol, domain: Domain): Uint8Array {
  let tag = tags[protocol].get(domain);
  if (!tag) tags[protocol].set(domain, tag = utf8(`aleph/${protocol}/${domain}\0`));
  return tag;
}

/**
 * The hash of a value under a domain and a committee. Validators sign only such hashes. What must not
 * pass from one protocol to the other names its own; all else stays under protocol 1's domains.
 */
export function digest<T>(
  committee: Committee,
  domain: Domain,
  codec: c.Codec<T>,
  value: T,
  protocol: Protocol = 1,
): Hash {
  const writer = new Writer();
  writer.raw(tagOf(protocol, domain));
  writer.raw(committee.hashBytes);
  codec.write(writer, value);
  return committee.crypto.hash(writer.parts());
}

/** The signer is named by its rank. */
export function isSignedBy(
  committee: Committee,
  hash: Hash,
  { signer, signature }: Endorsement,
): boolean {
  const member = committee.members[signer];
  return !!member && committee.crypto.verify(member.signingKey, bytesOfHash(hash), signature);
}

/** Whether at least `needed` distinct validators signed, and nothing else is in the list. */
export function isEndorsed(
  committee: Committee,
  hash: Hash,
  endorsements: readonly Endorsement[],
  needed: number,
): boolean {
  return endorsements.length >= needed &&
    new Set(endorsements.map(({ signer }) => signer)).size === endorsements.length &&
    endorsements.every((endorsement) => isSignedBy(committee, hash, endorsement));
}

/** A validator as it signs. */
export interface Signer {
  /** Its number or, within a DAG, its rank. */
  readonly index: number;
  sign(hash: Hash): Uint8Array;
}

export function signerOf(committee: Committee, index: number, keys: SecretKeys): Signer {
  const sign = committee.crypto.signer(keys.signingKey);
  return { index, sign: (hash) => sign(bytesOfHash(hash)) };
}
