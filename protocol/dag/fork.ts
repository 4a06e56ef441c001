import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { ProofError } from "../errors.ts";
import { isSignedBy } from "../signing.ts";
import { protocolOf, type SignedHeader, signedHeaderCodec, unitHash } from "./unit.ts";

/** Two signed units for one epoch, creator and round. */
export interface ForkProof {
  readonly first: SignedHeader;
  readonly second: SignedHeader;
}

/** The highest unit of a chain, which stands for all of it. */
export interface ChainTop {
  readonly round: number;
  readonly hash: Hash;
}

/** Accuses a forker, and pledges the one chain of the forker's that the sender admitted. */
export interface Alert {
  readonly proof: ForkProof;
  readonly top: ChainTop | undefined;
}

export const MAX_ALERT_BYTES = 2048;

export const forkProofCodec: c.Codec<ForkProof> = c.struct<ForkProof>({
  first: signedHeaderCodec,
  second: signedHeaderCodec,
});
const chainTopCodec: c.Codec<ChainTop> = c.struct<ChainTop>({ round: c.u32, hash: c.hash });
export const alertCodec: c.Codec<Alert> = c.struct<Alert>({
  proof: forkProofCodec,
  top: c.optional(chainTopCodec),
});

/** Keeps the headers alone, so that evidence does not hold on to payloads. */
export function forkProofOf(a: SignedHeader, b: SignedHeader): ForkProof {
  return {
    first: { header: a.header, signature: a.signature },
    second: { header: b.header, signature: b.signature },
  };
}

export function forkerOf(proof: ForkProof): number {
  return proof.first.header.creator;
}

/** Gives the forker's rank. `committee` is that of the units' epoch. */
export function verifyFork(committee: Committee, { first, second }: ForkProof): number {
  const [a, b] = [first.header, second.header];
  if (a.epoch !== b.epoch || a.creator !== b.creator || a.round !== b.round) {
    throw new ProofError("the two units differ in epoch, creator or round");
  }
  // A straggler signs an epoch's first units again once it is upgraded.
  if (protocolOf(a) !== protocolOf(b)) throw new ProofError("the two units differ in protocol");
  const hashes = [unitHash(committee, a), unitHash(committee, b)] as const;
  if (hashes[0] === hashes[1]) throw new ProofError("the two units are the same");
  if (
    !isSignedBy(committee, hashes[0], { signer: a.creator, signature: first.signature }) ||
    !isSignedBy(committee, hashes[1], { signer: a.creator, signature: second.signature })
  ) throw new ProofError(`validator ${a.creator} of this committee did not sign both units`);
  return a.creator;
}
