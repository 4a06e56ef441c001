// A key box is one validator's key set, with each tossing key encrypted to its holder by ephemeral
// Diffie-Hellman in G1. A complaint reveals the shared point, so that anyone can see a bad key.
import { concat } from "../bytes.ts";
import * as c from "../codec.ts";
import { G1_BYTES, G2_BYTES, indexCodec, MAX_VALIDATORS } from "../committee.ts";
import { unlessInvalid } from "../errors.ts";
import {
  derive,
  deriveScalar,
  G1,
  type G1Point,
  readG1,
  readG2,
  readScalar,
  SCALAR_BYTES,
} from "./curve.ts";
import { DLEQ_BYTES, proveDleq, type Statement, verifyDleq } from "./dleq.ts";
import { type Commitment, generateKeys, isTossingKey } from "./threshold.ts";

/** What key boxes need of the committee, as plain data that can go to a worker. */
export interface Roster {
  /** Pads and proofs are bound to it: the committee's hash in setup, and else the change's. */
  readonly context: Uint8Array;
  readonly f: number;
  readonly encryptionKeys: readonly Uint8Array[];
}

/** A validator with its secret encryption key. */
export interface Recipient {
  readonly index: number;
  readonly encryptionKey: Uint8Array;
}

export interface KeyBox {
  readonly dealer: number;
  readonly commitment: Commitment;
  readonly ephemeralKey: Uint8Array;
  /** Without this proof a dealer could copy an honest key, and have complaints open that box. */
  readonly possession: Uint8Array;
  readonly ciphertexts: readonly Uint8Array[];
}

export interface Complaint {
  readonly sharedPoint: Uint8Array;
  readonly proof: Uint8Array;
}

/** Without a complaint, it approves the dealer's box. */
export interface KeyVote {
  readonly dealer: number;
  readonly complaint: Complaint | undefined;
}

export const keyBoxCodec: c.Codec<KeyBox> = c.struct<KeyBox>({
  dealer: indexCodec,
  commitment: c.list(c.fixed(G2_BYTES), MAX_VALIDATORS),
  ephemeralKey: c.fixed(G1_BYTES),
  possession: c.fixed(DLEQ_BYTES),
  ciphertexts: c.list(c.fixed(SCALAR_BYTES), MAX_VALIDATORS),
});

/** The body of epoch 0's closing block. */
export const keyBoxesCodec: c.Codec<readonly KeyBox[]> = c.list(keyBoxCodec, MAX_VALIDATORS);

export const complaintCodec: c.Codec<Complaint> = c.struct<Complaint>({
  sharedPoint: c.fixed(G1_BYTES),
  proof: c.fixed(DLEQ_BYTES),
});

export const keyVotesCodec: c.Codec<readonly KeyVote[]> = c.list(
  c.struct<KeyVote>({
    dealer: indexCodec,
    complaint: c.optional(complaintCodec),
  }),
  MAX_VALIDATORS,
);

function contextOf(roster: Roster, ...indices: number[]): Uint8Array {
  return concat([roster.context, Uint8Array.from(indices)]);
}

function possessionOf(roster: Roster, dealer: number, ephemeralKey: G1Point): Statement {
  return { context: contextOf(roster, dealer), bases: [G1.BASE], images: [ephemeralKey] };
}

function sharingOf(roster: Roster, box: KeyBox, recipient: number, shared: G1Point): Statement {
  return {
    context: contextOf(roster, box.dealer, recipient),
    bases: [G1.BASE, readG1(box.ephemeralKey)],
    images: [readG1(roster.encryptionKeys[recipient]!), shared],
  };
}

/** Encrypts and decrypts with a pad that is used once. The commitment gives the integrity. */
function mask(context: Uint8Array, shared: G1Point, text: Uint8Array): Uint8Array {
  const pad = derive("key-box-pad", context, shared.toBytes());
  return text.map((byte, i) => byte ^ pad[i]!);
}

function decrypt(roster: Roster, box: KeyBox, recipient: number, shared: G1Point): Uint8Array {
  return mask(contextOf(roster, box.dealer, recipient), shared, box.ciphertexts[recipient]!);
}

function sharedPointOf(box: KeyBox, { encryptionKey }: Recipient): G1Point {
  return readG1(box.ephemeralKey).multiply(readScalar(encryptionKey));
}

/** With `share`, it shares that out. Without, it makes a new secret. */
export function dealKeyBox(
  roster: Roster,
  dealer: number,
  seed: Uint8Array,
  share?: Uint8Array,
): KeyBox {
  const { commitment, tossingKeys } = generateKeys(
    roster.encryptionKeys.length,
    roster.f,
    seed,
    share,
  );
  const ephemeral = deriveScalar("ephemeral", seed);
  const ephemeralKey = G1.BASE.multiply(ephemeral);
  return {
    dealer,
    commitment,
    ephemeralKey: ephemeralKey.toBytes(),
    possession: proveDleq(possessionOf(roster, dealer, ephemeralKey), ephemeral),
    ciphertexts: roster.encryptionKeys.map((key, i) =>
      mask(contextOf(roster, dealer, i), readG1(key).multiply(ephemeral), tossingKeys[i]!)
    ),
  };
}

/** All that anyone can check of a box. Only its recipients can check the keys inside. */
export function isKeyBox(roster: Roster, box: KeyBox): boolean {
  if (box.commitment.length !== roster.f + 1) return false;
  if (box.ciphertexts.length !== roster.encryptionKeys.length) return false;
  return unlessInvalid(() => {
    box.commitment.forEach((point) => readG2(point));
    return verifyDleq(possessionOf(roster, box.dealer, readG1(box.ephemeralKey)), box.possession);
  }) ?? false;
}

/** The recipient's key from each box, unchecked. */
export function decryptKeys(roster: Roster, boxes: readonly KeyBox[], me: Recipient): Uint8Array[] {
  return boxes.map((box) => decrypt(roster, box, me.index, sharedPointOf(box, me)));
}

/** Reveals the recipient's key in a box. It counts only if that key is bad. */
export function complain(roster: Roster, box: KeyBox, me: Recipient): Complaint {
  const shared = sharedPointOf(box, me);
  const proof = proveDleq(sharingOf(roster, box, me.index, shared), readScalar(me.encryptionKey));
  return { sharedPoint: shared.toBytes(), proof };
}

export function voteOnKeyBoxes(roster: Roster, boxes: readonly KeyBox[], me: Recipient): KeyVote[] {
  const keys = decryptKeys(roster, boxes, me);
  return boxes.map((box, i) => ({
    dealer: box.dealer,
    complaint: isTossingKey(box.commitment, me.index, keys[i]!)
      ? undefined
      : complain(roster, box, me),
  }));
}

export function isJustComplaint(
  roster: Roster,
  box: KeyBox,
  voter: number,
  { sharedPoint, proof }: Complaint,
): boolean {
  return unlessInvalid(() => {
    const shared = readG1(sharedPoint);
    return verifyDleq(sharingOf(roster, box, voter, shared), proof) &&
      !isTossingKey(box.commitment, voter, decrypt(roster, box, voter, shared));
  }) ?? false;
}
