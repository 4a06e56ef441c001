// Key boxes as the source of the members' shares: summed after setup, and interpolated after a change.
//
// In a change each dealer's polynomial has the dealer's own share as its constant term. Under Lagrange's
// weights f+1 such terms give the group's secret, so the same weights on the whole polynomials give a
// new one with that secret, of the new degree. Its other points have nothing to do with the old ones.
//
// A key that a liar dealt badly is recovered from that one box. A just complaint proves the lie, and
// f′+1 members then reveal their keys from it. That opens a polynomial which the liars knew already.
import { bytesToNumberBE } from "@noble/curves/utils.js";
import { Fr, G2, readG2, scalarBytes } from "./curve.ts";
import {
  complain,
  type Complaint,
  decryptKeys,
  isKeyBox,
  type KeyBox,
  type Recipient,
  type Roster,
} from "./key_box.ts";
import { type CoinKeys, type Commitment, isTossingKey, isVerificationKey } from "./threshold.ts";

export interface Sharing {
  readonly roster: Roster;
  readonly boxes: readonly KeyBox[];
  readonly isReshared: boolean;
}

export interface Opened extends CoinKeys {
  /** For each box whose key is bad, and has not been recovered. With any, there is no tossing key. */
  readonly complaints: readonly { readonly dealer: number; readonly complaint: Complaint }[];
}

/** A member's key from one box, by its word. */
export interface BoxKey {
  readonly index: number;
  readonly key: Uint8Array;
}

/** The weights that give a polynomial's value at `x` from its keys for these indices. */
function lagrangeWeights(indices: readonly number[], x: bigint): bigint[] {
  const xs = indices.map((index) => BigInt(index + 1));
  return xs.map((own) =>
    xs.filter((other) => other !== own).reduce(
      (weight, other) => Fr.mul(weight, Fr.div(Fr.create(x - other), Fr.create(own - other))),
      1n,
    )
  );
}

/** Any number will do for a part: a liar can give its polynomial a root at a member, whose key is then 0. */
function weightedKey(keys: readonly Uint8Array[], weights: readonly bigint[]): Uint8Array {
  return scalarBytes(
    Fr.create(keys.reduce((sum, key, i) => sum + bytesToNumberBE(key) * weights[i]!, 0n)),
  );
}

function weightedCommitment(boxes: readonly KeyBox[], weights: readonly bigint[]): Commitment {
  return boxes[0]!.commitment.map((_, degree) =>
    boxes.reduce((sum, { commitment }, i) => {
      const [point, weight] = [readG2(commitment[degree]!), weights[i]!];
      // A weight is often a small number or its opposite, and then the product is quick.
      const opposite = Fr.neg(weight);
      return sum.add(
        opposite < weight ? point.multiplyUnsafe(opposite).negate() : point.multiplyUnsafe(weight),
      );
    }, G2.ZERO).toBytes()
  );
}

/** The coin's keys. `recovered` has, by dealer, keys that stand for bad ones. */
export function openSharing(
  { roster, boxes, isReshared }: Sharing,
  me: Recipient | undefined,
  recovered: ReadonlyMap<number, Uint8Array> = new Map(),
): Opened {
  const weights = isReshared
    ? lagrangeWeights(boxes.map(({ dealer }) => dealer), 0n)
    : boxes.map(() => 1n);
  const commitment = weightedCommitment(boxes, weights);
  if (!me) return { commitment, tossingKey: undefined, complaints: [] };
  const keys = decryptKeys(roster, boxes, me)
    .map((key, i) => recovered.get(boxes[i]!.dealer) ?? key);
  // The sum is all that must be right, and one check costs less than f+1.
  const sum = weightedKey(keys, weights);
  if (isTossingKey(commitment, me.index, sum)) {
    return { commitment, tossingKey: sum, complaints: [] };
  }
  const complaints = boxes.filter((box, i) => !isTossingKey(box.commitment, me.index, keys[i]!))
    .map((box) => ({ dealer: box.dealer, complaint: complain(roster, box, me) }));
  return { commitment, tossingKey: undefined, complaints };
}

/** What a new member checks of a box before it acknowledges that. `dealers` is the old commitment. */
export function isGoodResharing(
  roster: Roster,
  box: KeyBox,
  dealers: Commitment,
  me: Recipient,
): boolean {
  return isKeyBox(roster, box) && isVerificationKey(dealers, box.dealer, box.commitment[0]!) &&
    isTossingKey(box.commitment, me.index, decryptKeys(roster, [box], me)[0]!);
}

/** A member's key from a box, if f+1 of the others' are good. Also the indices of those that are not. */
export function recoverKey(
  { commitment }: KeyBox,
  index: number,
  answers: readonly BoxKey[],
): { key: Uint8Array | undefined; bad: number[] } {
  const good = answers.filter((it) => isTossingKey(commitment, it.index, it.key));
  const bad = answers.filter((it) => !good.includes(it)).map((it) => it.index);
  if (good.length < commitment.length) return { key: undefined, bad };
  const weights = lagrangeWeights(good.map((it) => it.index), BigInt(index + 1));
  return { key: weightedKey(good.map(({ key }) => key), weights), bad };
}
