// All that follows from the log beside its entries. Each closing block of protocol 2 has its hash.
import { type KeyBox, keyBoxCodec, keyBoxesCodec } from "../beacon/key_box.ts";
import type { Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import {
  type Committee,
  faultsTolerated,
  MAX_VALIDATORS,
  numberCodec,
  type Term,
  type TermMember,
} from "../committee.ts";
import { digest, signatureCodec } from "../signing.ts";
import { termCodec, termHash, upgradedTerm } from "../term.ts";
import { type Change, changeCodec } from "./change.ts";

/** A member's slot: its approval with the highest sequence number since the last change began. */
export interface Approval {
  readonly author: number;
  readonly sequence: number;
  readonly change: Hash | undefined;
  readonly signature: Uint8Array;
  /** How many of the member's approvals have counted in that time. */
  readonly count: number;
}

export interface DealtBox {
  /** Its number. The box itself names the dealer's rank. */
  readonly dealer: number;
  readonly box: KeyBox;
  readonly acknowledgedBy: readonly number[];
}

/** A change that has begun, and is neither handed over nor cancelled. */
export interface Underway {
  readonly change: Change;
  readonly hash: Hash;
  /** The number of the first added member. */
  readonly firstNumber: number;
  /** The q that began it. With them it can be shown to someone who has no log. */
  readonly approvals: readonly Approval[];
  /** In the order in which they counted. */
  readonly boxes: readonly DealtBox[];
  /** The dealers of the boxes with q′ acknowledgements, likewise. With f+1, the epoch ends. */
  readonly certified: readonly number[];
  readonly cancelledBy: readonly number[];
}

export interface Standing {
  /** The term that orders what follows, and the first epoch of protocol 2. Protocol 1 has neither. */
  readonly term: Term | undefined;
  readonly upgradedEpoch: number | undefined;
  /** The last epoch in which a note counted. */
  readonly notedEpoch: number | undefined;
  /** How many changes have begun, and how many numbers have been given. */
  readonly begun: number;
  readonly nextNumber: number;
  readonly approvals: readonly Approval[];
  readonly underway: Underway | undefined;
  /** The boxes that the last handover chose, and its change. They hold the members' shares. */
  readonly chosen: { readonly change: Hash; readonly boxes: readonly KeyBox[] } | undefined;
}

export const GENESIS_STANDING: Standing = {
  term: undefined,
  upgradedEpoch: undefined,
  notedEpoch: undefined,
  begun: 0,
  nextNumber: 0,
  approvals: [],
  underway: undefined,
  chosen: undefined,
};

const numbersCodec = c.list(numberCodec, MAX_VALIDATORS);

const approvalsCodec = c.list(
  c.struct<Approval>({
    author: numberCodec,
    sequence: c.natural,
    change: c.optional(c.hash),
    signature: signatureCodec,
    count: c.u32,
  }),
  MAX_VALIDATORS,
);

export const underwayCodec: c.Codec<Underway> = c.struct<Underway>({
  change: changeCodec,
  hash: c.hash,
  firstNumber: numberCodec,
  approvals: approvalsCodec,
  boxes: c.list(
    c.struct<DealtBox>({ dealer: numberCodec, box: keyBoxCodec, acknowledgedBy: numbersCodec }),
    MAX_VALIDATORS,
  ),
  certified: numbersCodec,
  cancelledBy: numbersCodec,
});

export const standingCodec: c.Codec<Standing> = c.struct<Standing>({
  term: c.optional(termCodec),
  upgradedEpoch: c.optional(c.u32),
  notedEpoch: c.optional(c.u32),
  begun: c.u32,
  nextNumber: numberCodec,
  approvals: approvalsCodec,
  underway: c.optional(underwayCodec),
  chosen: c.optional(c.struct({ change: c.hash, boxes: keyBoxesCodec })),
});

export function standingHash(committee: Committee, standing: Standing): Hash {
  return digest(committee, "standing", standingCodec, standing, 2);
}

export function runsProtocol2({ upgradedEpoch = Infinity }: Standing, epoch: number): boolean {
  return epoch >= upgradedEpoch;
}

/** How many handovers it has seen. */
export function ordinalOf({ term }: Standing): number {
  return term?.ordinal ?? 0;
}

/** The standing once the log holds a block of protocol 2 from this epoch. */
export function standingIn(committee: Committee, standing: Standing, epoch: number): Standing {
  if (standing.term) return standing;
  const term = upgradedTerm(committee, epoch);
  return { ...standing, term, upgradedEpoch: epoch, nextNumber: term.members.length };
}

/** The members that a change leads to, by ascending number. Only the added have a contact. */
export function proposedMembers(term: Term, { change, firstNumber }: Underway): TermMember[] {
  return [
    ...term.members.filter(({ number }) => change.kept.includes(number))
      .map((member) => ({ ...member, contact: undefined })),
    ...change.added.map(({ signingKey, encryptionKey, nats, server }, i) => ({
      number: firstNumber + i,
      signingKey,
      encryptionKey,
      contact: { nats, server },
    })),
  ];
}

/** Whether f+1 boxes are certified. Then the epoch ends, and no more notes count in it. */
export function isDecided({ term, underway }: Standing): boolean {
  return !!term && !!underway && underway.certified.length > faultsTolerated(term.members.length);
}

/** The standing after an epoch's closing block, which has this time. */
export function standingAtClose(
  committee: Committee,
  standing: Standing,
  epoch: number,
  timeMs: number | undefined,
): Standing {
  const { term: last, underway } = standing;
  if (!last || !underway || !isDecided(standing)) return standing;
  const { epochRounds, epochBytes, mode } = underway.change;
  const term: Term = {
    previous: termHash(committee, last),
    ordinal: last.ordinal + 1,
    firstEpoch: epoch + 1,
    timeMs,
    protocol: 2,
    members: proposedMembers(last, underway),
    epochRounds,
    epochBytes,
    mode,
  };
  const boxes = underway.boxes.filter(({ dealer }) => underway.certified.includes(dealer));
  const chosen = { change: underway.hash, boxes: boxes.map(({ box }) => box) };
  return { ...standing, term, underway: undefined, chosen };
}
