import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, digest, indexCodec, isSignedBy, signatureCodec } from "../committee.ts";

/** The newest thing that binds a validator: its `count`th unit, prevote, commit or alert of `epoch`. */
export interface Stamp {
  readonly epoch: number;
  readonly count: number;
}

/** What an envelope's signature covers. */
export interface Label {
  readonly sender: number;
  /** Absent when it is for everyone. */
  readonly recipient: number | undefined;
  readonly stamp: Stamp;
  readonly bodyDigest: Hash;
}

/** An envelope without its body: short evidence of how much its sender had signed. */
export interface SignedStamp extends Label {
  readonly signature: Uint8Array;
}

export const NOTHING_SIGNED: Stamp = { epoch: 0, count: 0 };

export const stampCodec: c.Codec<Stamp> = c.struct<Stamp>({ epoch: c.u32, count: c.natural });

const labelFields: c.Fields<Label> = {
  sender: indexCodec,
  recipient: c.optional(indexCodec),
  stamp: stampCodec,
  bodyDigest: c.hash,
};
const labelCodec = c.struct<Label>(labelFields);

export const signedStampCodec: c.Codec<SignedStamp> = c.struct<SignedStamp>({
  ...labelFields,
  signature: signatureCodec,
});

export function isNewer(a: Stamp, b: Stamp): boolean {
  return (a.epoch - b.epoch || a.count - b.count) > 0;
}

export function labelHash(committee: Committee, label: Label): Hash {
  return digest(committee, "envelope", labelCodec, label);
}

export function isAuthentic(committee: Committee, label: SignedStamp): boolean {
  const { sender: signer, signature } = label;
  return isSignedBy(committee, labelHash(committee, label), { signer, signature });
}
