import assert from "node:assert/strict";
import { openSharing } from "../../protocol/beacon/sharing.ts";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import {
  deriveScalar,
  Fr,
  G1,
  G2,
  readG1,
  readG2,
  readScalar,
} from "../../protocol/beacon/curve.ts";
import { proveDleq } from "../../protocol/beacon/dleq.ts";
import {
  complain,
  dealKeyBox,
  isJustComplaint,
  isKeyBox,
  voteOnKeyBoxes,
} from "../../protocol/beacon/key_box.ts";
import { roundNonce } from "../../protocol/beacon/nonce.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import {
  combineShares,
  createShares,
  generateKeys,
  verifySignature,
} from "../../protocol/beacon/threshold.ts";
import { concat, range, toHex } from "../../protocol/bytes.ts";
import { Random } from "../../scripts/sim/random.ts";
import { realCommittee } from "../support/committee.ts";

const { committee, keys } = realCommittee(7);
const roster = rosterOf(committee);
const recipients = keys.map(({ encryptionKey }, index) => ({ index, encryptionKey }));
const nonce = roundNonce(committee, 1, 7);
const shares = keys.map((key, index) => ({
  index,
  points: createShares([key.dealtShare], nonce)[0],
}));
const boxOf = (dealer) => dealKeyBox(roster, dealer, new Uint8Array(64).fill(dealer));

/** The point with this x, which is on the curve and outside the subgroup, and its compressed form. */
function offSubgroup(Point, x) {
  const { Fp } = Point;
  const y = Fp.sqrt(Fp.add(Fp.pow(x, 3n), Point.CURVE().b));
  const point = Point.fromAffine({ x, y });
  assert(!point.isTorsionFree());
  return point;
}

function compressG1(point) {
  const { x, y } = point.toAffine();
  const bytes = G1.Fp.toBytes(x);
  return bytes.with(0, bytes[0] | 0x80 | (2n * y > G1.Fp.ORDER ? 0x20 : 0));
}

Deno.test("SecretBits: any f+1 shares give the one signature, and f give none", () => {
  const signatures = [[0, 1, 2], [6, 3, 1], [4, 5, 6]].map((indices) =>
    combineShares(committee.dealt, nonce, indices.map((i) => shares[i])).signature
  );
  assert.equal(new Set(signatures.map(toHex)).size, 1);
  assert(verifySignature(committee.dealt[0], nonce, signatures[0]));
  const { hash, verify } = bls12_381.shortSignatures;
  assert(verify(signatures[0], hash(nonce.message, nonce.domain), committee.dealt[0]));
  assert(!verifySignature(committee.dealt[0], roundNonce(committee, 2, 7), signatures[0]));
  assert.equal(
    combineShares(committee.dealt, nonce, [shares[0], shares[1], shares[1]]).signature,
    undefined,
  );
});

Deno.test("shares of any signers combine to the reference's signature, up to 64 validators", () => {
  const { hash, verify } = bls12_381.shortSignatures;
  const random = new Random(1);
  for (const [size, f] of [[1, 0], [4, 1], [4, 1], [16, 5], [64, 21], [64, 21]]) {
    const { commitment, tossingKeys } = generateKeys(size, f, random.bytes(32));
    const chosen = random.shuffled(range(size)).slice(0, f + 1).map((index) => ({
      index,
      points: createShares([tossingKeys[index]], nonce)[0],
    }));
    const { signature } = combineShares(commitment, nonce, chosen);
    assert(verify(signature, hash(nonce.message, nonce.domain), commitment[0]));
  }
});

Deno.test("bad shares are found singly, and a signature has one encoding", () => {
  const { signature } = combineShares(committee.dealt, nonce, shares);
  const smallOrder = offSubgroup(G1, 0n);
  const bad = [
    { index: 0, points: shares[1].points },
    { index: 1, points: compressG1(readG1(shares[1].points).add(smallOrder)) },
    { index: 2, points: new Uint8Array(48).with(0, 0xc0) },
  ];
  assert.deepEqual(compressG1(readG1(signature)), signature);
  const combined = combineShares(committee.dealt, nonce, [...bad, ...shares.slice(3)]);
  assert.deepEqual([combined.signature, combined.bad.toSorted()], [signature, [0, 1, 2]]);
  assert(
    !verifySignature(committee.dealt[0], nonce, compressG1(readG1(signature).add(smallOrder))),
  );
});

Deno.test("a key box needs f+1 points of the subgroup, and its own ephemeral key", () => {
  const [box, other] = [boxOf(0), boxOf(1)];
  assert(isKeyBox(roster, box));
  const outside = concat([new Uint8Array(48).with(0, 0x80), G1.Fp.toBytes(2n)]);
  offSubgroup(G2, G2.Fp.fromBigTuple([2n, 0n]));
  assert.throws(() => readG2(outside), /not in its group/);
  for (
    const changes of [
      { commitment: box.commitment.slice(1) },
      { commitment: [...box.commitment, box.commitment[0]] },
      { commitment: box.commitment.with(1, outside) },
      { commitment: box.commitment.with(0, new Uint8Array(96).with(0, 0xc0)) },
      { ciphertexts: box.ciphertexts.slice(1) },
      { ephemeralKey: other.ephemeralKey },
      { ephemeralKey: other.ephemeralKey, possession: other.possession },
    ]
  ) assert(!isKeyBox(roster, { ...box, ...changes }), Object.keys(changes).join());
  assert(!isKeyBox({ ...roster, context: new Uint8Array(32) }, box));
});

Deno.test("a wrong share draws a complaint that anyone can check, and costs only its holder's key", () => {
  const good = boxOf(0);
  const box = {
    ...good,
    ciphertexts: good.ciphertexts.with(
      2,
      good.ciphertexts[2].with(31, good.ciphertexts[2][31] ^ 1),
    ),
  };
  const votes = recipients.map((me) => voteOnKeyBoxes(roster, [box], me)[0]);
  assert.deepEqual(range(7).filter((i) => votes[i].complaint), [2]);
  assert(isJustComplaint(roster, box, 2, votes[2].complaint));
  assert(!isJustComplaint(roster, box, 3, votes[2].complaint));
  const opened = recipients.slice(0, 4).map((me) =>
    openSharing({ roster, boxes: [box, boxOf(1)], isReshared: false }, me)
  );
  assert.deepEqual(opened.map(({ tossingKey }) => !!tossingKey), [true, true, false, true]);
  const summed = [0, 1, 3].map((index) => ({
    index,
    points: createShares([opened[index].tossingKey], nonce)[0],
  }));
  assert(combineShares(opened[2].commitment, nonce, summed).signature);
});

Deno.test("a false complaint fails: with the true point, another point, or a small-order point added", () => {
  const box = boxOf(0);
  const me = recipients[2];
  const honest = complain(roster, box, me);
  assert(!isJustComplaint(roster, box, 2, honest));
  assert(!isJustComplaint(roster, box, 2, { ...honest, sharedPoint: G1.BASE.toBytes() }));
  const context = concat([roster.context, Uint8Array.of(0, 2)]);
  const bases = [G1.BASE, readG1(box.ephemeralKey)];
  const other = deriveScalar("other");
  const proof = proveDleq({
    context,
    bases,
    images: [readG1(roster.encryptionKeys[2]), bases[1].multiply(other)],
  }, other);
  assert(
    !isJustComplaint(roster, box, 2, { sharedPoint: bases[1].multiply(other).toBytes(), proof }),
  );
  // With a point of order 3 added, one challenge in three would pass the proof. It must not be read.
  const shifted = compressG1(
    bases[1].multiply(Fr.create(readScalar(me.encryptionKey))).add(offSubgroup(G1, 0n)),
  );
  assert.throws(() => readG1(shifted), /not in its group/);
  assert(!isJustComplaint(roster, box, 2, { ...honest, sharedPoint: shifted }));
});
