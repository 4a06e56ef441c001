import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, committeeAt, rankOf } from "../committee.ts";
import { digest, endorsementsCodec, isEndorsed } from "../signing.ts";
import type { Certificate, Checkpoint } from "./certificate.ts";

export const checkpointCodec: c.Codec<Checkpoint> = c.struct<Checkpoint>({
  epoch: c.u32,
  blocks: c.natural,
  length: c.natural,
  root: c.hash,
  closing: c.flag,
  next: c.hash,
});

export const certificateCodec: c.Codec<Certificate> = c.struct<Certificate>({
  checkpoint: checkpointCodec,
  endorsements: endorsementsCodec,
});

const laterCodec = c.struct({ ordinal: c.u32, checkpoint: checkpointCodec });

/**
 * What this committee's members sign. After a handover it names the committee: or else members that two
 * have in common could seal an epoch for someone who has yet to learn who orders the next.
 */
export function checkpointHash(committee: Committee, checkpoint: Checkpoint): Hash {
  const { ordinal } = committee;
  return ordinal === 0
    ? digest(committee, "checkpoint", checkpointCodec, checkpoint)
    : digest(committee, "checkpoint", laterCodec, { ordinal, checkpoint }, 2);
}

/** Whether it is an earlier committee's, and not the handover to this one. Retired keys can sign those. */
export function isOutdated(committee: Committee, checkpoint: Checkpoint): boolean {
  const { origin, sinceEpoch } = committee;
  if (!origin || checkpoint.epoch >= sinceEpoch) return false;
  const handedOver = origin.handover.seal.checkpoint;
  return checkpointHash(committee, checkpoint) !== checkpointHash(committee, handedOver);
}

/** By this committee, or by the handover to it. Either proves every earlier entry too. */
export function isCertified(committee: Committee, certificate: Certificate): boolean {
  const { checkpoint } = certificate;
  if (isOutdated(committee, checkpoint)) return false;
  const signers = committeeAt(committee, checkpoint.epoch);
  const byRank = certificate.endorsements.map((it) => ({
    ...it,
    signer: rankOf(signers, it.signer),
  }));
  return isEndorsed(signers, checkpointHash(signers, checkpoint), byRank, signers.f + 1);
}

/** Whether a certificate, if its signatures are good, is a seal. */
export function hasSealShape(committee: Committee, certificate: Certificate): boolean {
  const { checkpoint: { closing, epoch }, endorsements } = certificate;
  return closing && endorsements.length >= committeeAt(committee, epoch).quorum;
}
