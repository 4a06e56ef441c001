// Threshold BLS. A polynomial A of degree f gives validator i the tossing key A(i+1), and its
// commitment is its coefficients times G2's generator. Any f+1 shares H(m)·A(i+1) interpolate to
// the one signature H(m)·A(0).
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { BoundedMap } from "../bounded_map.ts";
import { range, toHex } from "../bytes.ts";
import { G1_BYTES } from "../committee.ts";
import { unlessInvalid } from "../errors.ts";
import {
  deriveScalar,
  Fr,
  G1,
  type G1Point,
  G2,
  type G2Point,
  readG1,
  readG2,
  readScalar,
  scalarBytes,
  writeG1,
} from "./curve.ts";
import type { Nonce } from "./nonce.ts";

const CACHED_NONCES = 32;

export type Commitment = readonly Uint8Array[];

/** The group's public keys, and this validator's tossing key if it holds one. */
export interface CoinKeys {
  readonly commitment: Commitment;
  readonly tossingKey: Uint8Array | undefined;
}

export interface Share {
  readonly index: number;
  /** One point of G1 or, for a MultiCoin, one for each key set: the share is their sum. */
  readonly points: Uint8Array;
}

export interface Combined {
  readonly signature: Uint8Array | undefined;
  /** The places, in the list given, of the shares that were checked and found bad. */
  readonly bad: readonly number[];
}

export interface KeySet {
  readonly commitment: Commitment;
  readonly tossingKeys: readonly Uint8Array[];
}

/** The paper's GenerateKeys. The seed must be secret and used once. `constant` is the key to share. */
export function generateKeys(
  size: number,
  f: number,
  seed: Uint8Array,
  constant?: Uint8Array,
): KeySet {
  const polynomial = range(f + 1).map((i) => deriveScalar("coefficient", seed, Uint8Array.of(i)));
  if (constant) polynomial[0] = readScalar(constant);
  const valueAt = (x: bigint): bigint =>
    polynomial.reduceRight((sum, coefficient) => Fr.add(Fr.mul(sum, x), coefficient), 0n);
  return {
    commitment: polynomial.map((coefficient) => G2.BASE.multiply(coefficient).toBytes()),
    tossingKeys: range(size).map((index) => scalarBytes(valueAt(BigInt(index + 1)))),
  };
}

function verificationKey(commitment: Commitment, index: number): G2Point {
  const x = BigInt(index + 1);
  return commitment.map(readG2).reduceRight((sum, point) => sum.multiplyUnsafe(x).add(point));
}

/** Whether this point is the public half of that validator's tossing key. */
export function isVerificationKey(
  commitment: Commitment,
  index: number,
  point: Uint8Array,
): boolean {
  return unlessInvalid(() => readG2(point).equals(verificationKey(commitment, index))) ?? false;
}

export function isTossingKey(commitment: Commitment, index: number, key: Uint8Array): boolean {
  return unlessInvalid(() =>
    G2.BASE.multiply(readScalar(key)).equals(verificationKey(commitment, index))
  ) ?? false;
}

/** The commitment to the sum of the polynomials. */
export function sumCommitments(commitments: readonly Commitment[]): Commitment {
  return commitments[0]!.map((_, i) =>
    commitments.reduce((sum, commitment) => sum.add(readG2(commitment[i]!)), G2.ZERO).toBytes()
  );
}

/** A validator signs a nonce, and combines the shares of it a few rounds later. */
const hashed = new BoundedMap<string, G1Point>(CACHED_NONCES);

export function hashToCurve({ message, domain }: Nonce): G1Point {
  const key = `${domain} ${toHex(message)}`;
  if (!hashed.has(key)) {
    hashed.set(key, bls12_381.G1.hashToCurve(message, { DST: domain }));
  }
  return hashed.get(key)!;
}

type Lines = ReturnType<typeof bls12_381.utils.calcPairingPrecomputes>;

/** The part of a pairing that depends on the key alone is nearly half of its cost. */
const linesByKey = new WeakMap<G2Point, Lines>();

function pair(point: G1Point, key: G2Point): [Lines, bigint, bigint] {
  if (!linesByKey.has(key)) linesByKey.set(key, bls12_381.utils.calcPairingPrecomputes(key));
  const { x, y } = point.toAffine();
  return [linesByKey.get(key)!, x, y];
}

/** The points are in their subgroups, as sums of multiples of points that were checked on reading. */
function isSignature(signature: G1Point, message: G1Point, key: G2Point): boolean {
  if (signature.is0() || key.is0()) return false;
  const { Fp12 } = bls12_381.fields;
  const product = bls12_381.millerLoopBatch([
    pair(signature.negate(), G2.BASE),
    pair(message, key),
  ]);
  return Fp12.eql(Fp12.finalExponentiate(product), Fp12.ONE);
}

/** The paper's CreateShare, once for each key. */
export function createShares(keys: readonly Uint8Array[], nonce: Nonce): Uint8Array[] {
  const message = hashToCurve(nonce);
  return keys.map((key) => writeG1(message.multiply(readScalar(key))));
}

export function verifySignature(key: Uint8Array, nonce: Nonce, signature: Uint8Array): boolean {
  return unlessInvalid(() => isSignature(readG1(signature), hashToCurve(nonce), readG2(key))) ??
    false;
}

function readShare({ points }: Share): G1Point | undefined {
  return unlessInvalid(() => {
    let sum = G1.ZERO;
    for (let at = 0; at < points.length; at += G1_BYTES) {
      sum = sum.add(readG1(points.subarray(at, at + G1_BYTES)));
    }
    return sum;
  });
}

function gcd(a: bigint, b: bigint): bigint {
  return b === 0n ? (a < 0n ? -a : a) : gcd(b, a % b);
}

/** Over a common denominator Lagrange's coefficients are small, which leaves one full product. */
function interpolate(points: ReadonlyMap<number, G1Point>): G1Point {
  let common = 1n;
  const terms = [...points].map(([index, point]) => {
    let [numerator, denominator] = [1n, 1n];
    for (const other of points.keys()) {
      if (other === index) continue;
      numerator *= BigInt(other + 1);
      denominator *= BigInt(other - index);
    }
    common *= denominator / gcd(denominator, numerator * common);
    return { point, numerator, denominator };
  });
  if (common < 0n) common = -common;
  let sum = G1.ZERO;
  for (const { point, numerator, denominator } of terms) {
    const factor = numerator * common / denominator;
    const term = point.multiplyUnsafe(Fr.create(factor < 0n ? -factor : factor));
    sum = sum.add(factor < 0n ? term.negate() : term);
  }
  return sum.multiplyUnsafe(Fr.inv(Fr.create(common)));
}

/**
 * The paper's GenerateSignature, for shares that nobody has checked. It tries the first f+1 with
 * one pairing check, and checks shares singly only if that fails.
 */
export function combineShares(
  commitment: Commitment,
  nonce: Nonce,
  shares: readonly Share[],
): Combined {
  const message = hashToCurve(nonce);
  const bad = new Set<number>();
  for (const singly of [false, true]) {
    const chosen = new Map<number, G1Point>();
    for (const [place, share] of shares.entries()) {
      if (chosen.size === commitment.length) break;
      if (chosen.has(share.index)) continue;
      const point = readShare(share);
      if (
        point && (!singly || isSignature(point, message, verificationKey(commitment, share.index)))
      ) chosen.set(share.index, point);
      else bad.add(place);
    }
    if (chosen.size < commitment.length) break;
    const signature = interpolate(chosen);
    if (isSignature(signature, message, readG2(commitment[0]!))) {
      return { signature: signature.toBytes(), bad: [...bad] };
    }
  }
  return { signature: undefined, bad: [...bad] };
}
