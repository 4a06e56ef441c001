// Boneh-Franklin under the group key sP, with ChaCha20-Poly1305. For an identity that hashes to Q, the
// sender picks r and publishes rP. Both e(rQ, sP) and e(sQ, rP) give the cipher's key, and sQ is the
// group's signature on the identity.
//
// Only one point is that signature, and the rest is a function of it and the entry. So a reader that has
// verified it gets what every other gets: one plaintext, or none. One that has not may conclude nothing,
// even if the tag holds: a sender and a lying validator could have picked another key together.
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { ed25519 } from "@noble/curves/ed25519.js";
import {
  derive,
  deriveScalar,
  type G1Point,
  G2,
  type G2Point,
  readG1,
  readG2,
} from "../beacon/curve.ts";
import { sealedNonce } from "../beacon/nonce.ts";
import { hashToCurve } from "../beacon/threshold.ts";
import type { Committee } from "../committee.ts";
import { unlessInvalid } from "../errors.ts";
import type { Transaction } from "../log/transaction.ts";
import { type Sealed, writeSealed } from "./format.ts";

/** Each key encrypts once. */
const ZERO_NONCE = new Uint8Array(12);

function cipherOf(
  committee: Committee,
  { oneTimeKey, ephemeralKey }: Pick<Sealed, "oneTimeKey" | "ephemeralKey">,
  left: G1Point,
  right: G2Point,
): ReturnType<typeof chacha20poly1305> {
  const paired = bls12_381.fields.Fp12.toBytes(bls12_381.pairing(left, right));
  const key = derive("sealed-key", committee.hashBytes, oneTimeKey, ephemeralKey, paired);
  return chacha20poly1305(key.subarray(0, 32), ZERO_NONCE);
}

/**
 * The sealed data. The one-time key follows from the secret seed and the transaction. So one seed seals a
 * transaction to the same bytes each time, and no two transactions to one identity.
 */
export function seal(
  committee: Committee,
  groupKey: Uint8Array,
  { key, data }: Transaction,
  seed: Uint8Array,
): Uint8Array {
  const inputs = [seed, committee.hashBytes, groupKey, key, committee.crypto.sha256([data])];
  const oneTimeSecret = derive("sealed-signer", ...inputs).slice(0, 32);
  const r = deriveScalar("sealed-ephemeral", ...inputs);
  const keys = {
    oneTimeKey: ed25519.getPublicKey(oneTimeSecret),
    ephemeralKey: G2.BASE.multiply(r).toBytes(),
  };
  const identity = hashToCurve(sealedNonce(committee, keys.oneTimeKey));
  const cipher = cipherOf(committee, keys, identity.multiply(r), readG2(groupKey));
  return writeSealed(committee, key, { ...keys, ciphertext: cipher.encrypt(data) }, oneTimeSecret);
}

/** Takes the group's signature on its identity, verified. `undefined` if there is no plaintext. */
export function decrypt(
  committee: Committee,
  sealed: Sealed,
  signature: Uint8Array,
): Uint8Array | undefined {
  const ephemeralKey = unlessInvalid(() => readG2(sealed.ephemeralKey));
  if (!ephemeralKey) return undefined;
  const cipher = cipherOf(committee, sealed, readG1(signature), ephemeralKey);
  try {
    return cipher.decrypt(sealed.ciphertext);
  } catch {
    return undefined;
  }
}
