// What the threshold key signs. Each use hashes to the curve under a domain of its own, so that no
// answer to a user can be a round's secret.
import { fromHex, type Hash, viewOf } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee } from "../committee.ts";
import { digest } from "../signing.ts";

export interface Nonce {
  readonly domain: string;
  readonly message: Uint8Array;
}

const SUITE = "BLS12381G1_XMD:SHA-256_SSWU_RO_";
const roundCodec = c.struct({ epoch: c.u32, round: c.u32 });
const entryCodec = c.struct({ position: c.natural, id: c.hash });

/** The nonce of a round's secret; in epoch 0, of every MultiCoin's. */
export function roundNonce(committee: Committee, epoch: number, round: number): Nonce {
  const use = epoch === 0 ? "setup-secret" : "round-secret";
  return {
    domain: `ALEPH_1_${use}_${SUITE}`,
    message: fromHex(digest(committee, use, roundCodec, { epoch, round })),
  };
}

export function tossNonce(committee: Committee, position: number, id: Hash): Nonce {
  return {
    domain: `ALEPH_1_toss_${SUITE}`,
    message: fromHex(digest(committee, "toss", entryCodec, { position, id })),
  };
}

/** The identity to which a transaction is sealed. */
export function sealedNonce(committee: Committee, oneTimeKey: Uint8Array): Nonce {
  return {
    domain: `ALEPH_2_sealed_${SUITE}`,
    message: fromHex(digest(committee, "sealed-identity", c.fixed(32), oneTimeKey, 2)),
  };
}

/** drand's scheme `bls-unchained-g1-rfc9380`. */
export function timedNonce({ crypto }: Committee, round: number): Nonce {
  const bytes = new Uint8Array(8);
  viewOf(bytes).setBigUint64(0, BigInt(round));
  return { domain: `BLS_SIG_${SUITE}NUL_`, message: crypto.sha256([bytes]) };
}

/** When a round of the timed beacon is due, in Unix time. */
export function timedRoundDueMs(committee: Committee, round: number): number {
  return (committee.beaconGenesisSeconds + (round - 1) * committee.beaconPeriodSeconds) * 1000;
}

/** The latest round that is due; 0 before genesis. */
export function timedRoundAt(committee: Committee, nowMs: number): number {
  const elapsedSeconds = nowMs / 1000 - committee.beaconGenesisSeconds;
  return Math.max(0, Math.floor(elapsedSeconds / committee.beaconPeriodSeconds) + 1);
}

/** The random value that a threshold signature stands for. */
export function randomnessOf({ crypto }: Committee, signature: Uint8Array): Uint8Array {
  return crypto.sha256([signature]);
}
