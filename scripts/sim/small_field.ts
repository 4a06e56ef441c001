// The coin over a small field, for runs that change the committee. The sharings are true ones, so a
// wrong rank, weight or degree fails as it does on the curve. Nothing is hidden: each point is its own
// logarithm. Anyone could forge it; the simulator's liars do not.
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import type { BlsFunctions } from "../../protocol/beacon/bls.ts";
import { SCALAR_BYTES } from "../../protocol/beacon/curve.ts";
import { DLEQ_BYTES } from "../../protocol/beacon/dleq.ts";
import type { Complaint, KeyBox, Recipient, Roster } from "../../protocol/beacon/key_box.ts";
import type { Nonce } from "../../protocol/beacon/nonce.ts";
import type { Commitment } from "../../protocol/beacon/threshold.ts";
import { equalBytes, range, utf8, viewOf } from "../../protocol/bytes.ts";
import {
  type CommitteeSpec,
  DEFAULT_PARAMETERS,
  faultsTolerated,
  G1_BYTES,
  G2_BYTES,
  type Member,
  type SecretKeys,
} from "../../protocol/committee.ts";
import type { NetworkPlan } from "../../protocol/keys.ts";
import type { Random } from "./random.ts";

const PRIME = 2n ** 61n - 1n;

function reduced(value: bigint): bigint {
  return (value % PRIME + PRIME) % PRIME;
}

function inverse(value: bigint): bigint {
  let [a, b, x, y] = [reduced(value), PRIME, 1n, 0n];
  while (b > 0n) [a, b, x, y] = [b, a % b, y, x - a / b * y];
  return reduced(x);
}

function write(value: bigint, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  viewOf(bytes).setBigUint64(length - 8, reduced(value));
  return bytes;
}

function read(bytes: Uint8Array): bigint {
  return reduced(viewOf(bytes).getBigUint64(bytes.length - 8));
}

/** Only the one encoding of a value stands for it. */
function stands(bytes: Uint8Array, value: bigint = read(bytes)): boolean {
  return equalBytes(bytes, write(value, bytes.length));
}

function hashed(...parts: (Uint8Array | string)[]): bigint {
  return read(nativeCrypto.sha256(parts.map((it) => typeof it === "string" ? utf8(it) : it)));
}

function baseOf({ domain, message }: Nonce): bigint {
  return hashed(domain, message);
}

function valueAt(polynomial: readonly bigint[], index: number): bigint {
  return polynomial.reduceRight((sum, term) => reduced(sum * BigInt(index + 1) + term), 0n);
}

function keyAt(commitment: Commitment, index: number): bigint {
  return valueAt(commitment.map(read), index);
}

function sumOf(values: readonly bigint[]): bigint {
  return reduced(values.reduce((sum, value) => sum + value, 0n));
}

/** The value at an index, from those at others. The secret's index is -1. */
function interpolate(points: readonly (readonly [number, bigint])[], at: number): bigint {
  return sumOf(points.map(([own, value]) =>
    points.reduce(
      (term, [other]) =>
        other === own ? term : reduced(term * BigInt(at - other) * inverse(BigInt(own - other))),
      value,
    )
  ));
}

function proofOf({ context }: Roster, statement: string): Uint8Array {
  return write(hashed(context, statement), DLEQ_BYTES);
}

function padOf({ context }: Roster, dealer: number, index: number, shared: bigint): bigint {
  return hashed(context, `pad ${dealer} ${index} ${shared}`);
}

function sharedOf({ ephemeralKey }: Pick<KeyBox, "ephemeralKey">, key: Uint8Array): bigint {
  return reduced(read(ephemeralKey) * read(key));
}

function decrypt(roster: Roster, box: KeyBox, { index, encryptionKey }: Recipient): Uint8Array {
  const pad = padOf(roster, box.dealer, index, sharedOf(box, encryptionKey));
  return write(read(box.ciphertexts[index]!) - pad, SCALAR_BYTES);
}

function isGoodFor(roster: Roster, box: KeyBox, me: Recipient): boolean {
  return stands(decrypt(roster, box, me), keyAt(box.commitment, me.index));
}

function complain(roster: Roster, box: KeyBox, { index, encryptionKey }: Recipient): Complaint {
  const shared = sharedOf(box, encryptionKey);
  return {
    sharedPoint: write(shared, G1_BYTES),
    proof: proofOf(roster, `shared ${box.dealer} ${index} ${shared}`),
  };
}

function isKeyBox(roster: Roster, box: KeyBox): boolean {
  const { dealer, commitment, ciphertexts, ephemeralKey, possession } = box;
  return commitment.length === roster.f + 1 &&
    ciphertexts.length === roster.encryptionKeys.length &&
    [...commitment, ephemeralKey].every((point) => stands(point)) &&
    equalBytes(possession, proofOf(roster, `possession ${dealer} ${read(ephemeralKey)}`));
}

export const smallFieldBls: BlsFunctions = {
  createShares: (keys, nonce) => keys.map((key) => write(read(key) * baseOf(nonce), G1_BYTES)),
  verifySignature: (key, nonce, signature) => stands(signature, read(key) * baseOf(nonce)),
  combineShares(commitment, nonce, shares): ReturnType<BlsFunctions["combineShares"]> {
    const base = baseOf(nonce);
    const points = shares.map(({ index, points }) => {
      const parts = range(points.length / G1_BYTES)
        .map((i) => read(points.subarray(i * G1_BYTES, (i + 1) * G1_BYTES)));
      return [index, sumOf(parts)] as const;
    });
    const signatureOf = (usable: typeof points): Uint8Array | undefined => {
      const chosen = [...new Map(usable)].slice(0, commitment.length);
      const signature = write(interpolate(chosen, -1), G1_BYTES);
      return chosen.length === commitment.length && stands(signature, read(commitment[0]!) * base)
        ? signature
        : undefined;
    };
    const signature = signatureOf(points);
    if (signature) return { signature, bad: [] };
    const good = points.filter(([i, value]) => value === reduced(keyAt(commitment, i) * base));
    const bad = range(points.length).filter((place) => !good.includes(points[place]!));
    return { signature: signatureOf(good), bad };
  },
  sumCommitments: (all) =>
    all[0]!.map((_, i) => write(sumOf(all.map((it) => read(it[i]!))), G2_BYTES)),
  dealKeyBox(roster, dealer, seed, share): KeyBox {
    const polynomial = range(roster.f + 1).map((i) => hashed(seed, `coefficient ${i}`));
    if (share) polynomial[0] = read(share);
    const ephemeralKey = write(hashed(seed, "ephemeral"), G1_BYTES);
    return {
      dealer,
      commitment: polynomial.map((term) => write(term, G2_BYTES)),
      ephemeralKey,
      possession: proofOf(roster, `possession ${dealer} ${read(ephemeralKey)}`),
      ciphertexts: roster.encryptionKeys.map((key, i) => {
        const pad = padOf(roster, dealer, i, sharedOf({ ephemeralKey }, key));
        return write(valueAt(polynomial, i) + pad, SCALAR_BYTES);
      }),
    };
  },
  isKeyBox,
  decryptKeys: (roster, boxes, me) => boxes.map((box) => decrypt(roster, box, me)),
  voteOnKeyBoxes: (roster, boxes, me) =>
    boxes.map((box) => ({
      dealer: box.dealer,
      complaint: isGoodFor(roster, box, me) ? undefined : complain(roster, box, me),
    })),
  isJustComplaint(roster, box, index, { sharedPoint, proof }): boolean {
    const voter = { index, encryptionKey: roster.encryptionKeys[index]! };
    const right = complain(roster, box, voter);
    return equalBytes(sharedPoint, right.sharedPoint) && equalBytes(proof, right.proof) &&
      !isGoodFor(roster, box, voter);
  },
  openSharing({ roster, boxes, isReshared }, me, recovered): ReturnType<
    BlsFunctions["openSharing"]
  > {
    const joined = (partOf: (box: KeyBox) => Uint8Array): bigint =>
      isReshared
        ? interpolate(boxes.map((box) => [box.dealer, read(partOf(box))]), -1)
        : sumOf(boxes.map((box) => read(partOf(box))));
    const commitment = boxes[0]!.commitment
      .map((_, i) => write(joined((box) => box.commitment[i]!), G2_BYTES));
    if (!me) return { commitment, tossingKey: undefined, complaints: [] };
    const keyIn = (box: KeyBox): Uint8Array =>
      recovered?.get(box.dealer) ?? decrypt(roster, box, me);
    const complaints = boxes.filter((box) => !stands(keyIn(box), keyAt(box.commitment, me.index)))
      .map((box) => ({ dealer: box.dealer, complaint: complain(roster, box, me) }));
    const tossingKey = complaints.length > 0 ? undefined : write(joined(keyIn), SCALAR_BYTES);
    return { commitment, tossingKey, complaints };
  },
  isGoodResharing: (roster, box, dealers, me) =>
    isKeyBox(roster, box) && stands(box.commitment[0]!, keyAt(dealers, box.dealer)) &&
    isGoodFor(roster, box, me),
  recoverKey({ commitment }, index, answers): ReturnType<BlsFunctions["recoverKey"]> {
    const good = answers.filter((it) => stands(it.key, keyAt(commitment, it.index)));
    const bad = answers.filter((it) => !good.includes(it)).map((it) => it.index);
    const key = interpolate(good.map((it) => [it.index, read(it.key)]), index);
    return { key: good.length < commitment.length ? undefined : write(key, SCALAR_BYTES), bad };
  },
};

/** They go with `standInCrypto`. */
export function smallSecretKeys(random: Random): SecretKeys {
  return {
    signingKey: random.bytes(32),
    encryptionKey: write(read(random.bytes(8)), SCALAR_BYTES),
  };
}

export function smallPublicKeys({ signingKey, encryptionKey }: SecretKeys): Omit<Member, "nats"> {
  return { signingKey, encryptionKey: write(read(encryptionKey), G1_BYTES) };
}

export function smallNetwork(
  { nats, dealer, ...plan }: NetworkPlan,
  random: Random,
): { spec: CommitteeSpec; keys: SecretKeys[] } {
  const polynomial = range(faultsTolerated(nats.length) + 1).map(() => read(random.bytes(8)));
  const keys = nats.map((_, i) => ({
    ...smallSecretKeys(random),
    dealtShare: dealer ? write(valueAt(polynomial, i), SCALAR_BYTES) : undefined,
  }));
  const members = keys.map((it) => ({ ...smallPublicKeys(it), nats: "" }));
  const dealt = dealer ? polynomial.map((term) => write(term, G2_BYTES)) : undefined;
  return { spec: { ...DEFAULT_PARAMETERS, ...plan, members, dealt }, keys };
}
