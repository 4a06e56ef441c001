import { bytesOfHash, type Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import {
  type Committee,
  committeeAt,
  numberCodec,
  type Protocol,
  type Seat,
} from "../committee.ts";
import {
  authenticHash,
  creatorOf,
  protocolOf,
  type SignedHeader,
  signedHeaderFields,
  unitHash,
} from "../dag/unit.ts";
import { digest, signatureCodec } from "../signing.ts";

/** How much binds a validator in its latest epoch. Stamps compare field by field, in this order. */
export interface Stamp {
  /** It comes first: what a straggler signed under protocol 1 is older than all of protocol 2. */
  readonly protocol: Protocol;
  readonly epoch: number;
  readonly units: number;
  /** Its prevotes, commits and alerts since the last of those units. */
  readonly steps: number;
}

/** What an envelope's signature covers. */
export interface Label {
  /** Its number, as is the recipient's. */
  readonly sender: number;
  /** Absent when it is for everyone. */
  readonly recipient: number | undefined;
  readonly stamp: Stamp;
  readonly bodyDigest: Hash;
}

export interface SignedLabel extends Label {
  readonly signature: Uint8Array;
}

/** Shows, in a validator's own signature, that it had reached a stamp. */
export type StampProof =
  | ({ readonly type: "label" } & SignedLabel)
  | ({ readonly type: "unit" } & SignedHeader);

export const NOTHING_SIGNED: Stamp = { protocol: 1, epoch: 0, units: 0, steps: 0 };

const EPOCHS = 2 ** 32;

/** Protocol 2 counts its epochs from 2³², so one codec reads both. */
export const stampCodec: c.Codec<Stamp> = c.mapped(
  c.struct({ epoch: c.uint(2 * EPOCHS - 1), units: c.natural, steps: c.natural }),
  ({ epoch, units, steps }): Stamp => ({
    protocol: epoch < EPOCHS ? 1 : 2,
    epoch: epoch % EPOCHS,
    units,
    steps,
  }),
  ({ protocol, epoch, units, steps }) => ({ epoch: (protocol - 1) * EPOCHS + epoch, units, steps }),
);

const labelFields: c.Fields<Label> = {
  sender: numberCodec,
  recipient: c.optional(numberCodec),
  stamp: stampCodec,
  bodyDigest: c.hash,
};
const labelCodec = c.struct<Label>(labelFields);
const signedLabelFields = { ...labelFields, signature: signatureCodec };

export const signedLabelCodec: c.Codec<SignedLabel> = c.struct<SignedLabel>(signedLabelFields);
export const stampProofCodec: c.Codec<StampProof> = c.union<StampProof>({
  label: signedLabelFields,
  unit: signedHeaderFields,
});

export function isNewer(a: Stamp, b: Stamp): boolean {
  return (a.protocol - b.protocol || a.epoch - b.epoch || a.units - b.units || a.steps - b.steps) >
    0;
}

export function labelHash(committee: Committee, label: Label): Hash {
  return digest(committee, "envelope", labelCodec, label, label.stamp.protocol);
}

/** Keeps the header alone, so that the proof does not hold on to a payload. */
export function stampProofOf({ header, signature }: SignedHeader): StampProof {
  return { type: "unit", header, signature };
}

export function stampOf(proof: StampProof): Stamp {
  return proof.type === "label" ? proof.stamp : {
    protocol: protocolOf(proof.header),
    epoch: proof.header.epoch,
    units: proof.header.round + 1,
    steps: 0,
  };
}

/** Whether this validator has signed it. A unit may be of a committee that is not known yet. */
export function isAuthentic(committee: Committee, author: Seat, proof: StampProof): boolean {
  const isSigned = (hash: Hash): boolean =>
    committee.crypto.verify(author.signingKey, bytesOfHash(hash), proof.signature);
  if (proof.type === "label") {
    return proof.sender === author.number && isSigned(labelHash(committee, proof));
  }
  return creatorOf(committee, proof.header) === author.number
    ? authenticHash(committeeAt(committee, proof.header.epoch), proof) !== undefined
    : isSigned(unitHash(committee, proof.header));
}
