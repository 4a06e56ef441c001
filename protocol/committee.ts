import { type Hash, KiB, MiB, range, toHex, utf8 } from "./bytes.ts";
import * as c from "./codec.ts";
import { type Crypto, portableCrypto } from "./crypto.ts";
import type { Certificate } from "./log/certificate.ts";

export const MAX_VALIDATORS = 64;
/** A unit's payload limit. With its envelope it stays below NATS's default 1 MB `max_payload`. */
export const MAX_PAYLOAD_BYTES: number = 512 * KiB;
/** A unit's notes have limits of their own, so that a full queue never holds them up. */
export const MAX_NOTES = 512;
export const MAX_NOTES_BYTES: number = 64 * KiB;
export const G1_BYTES = 48;
export const G2_BYTES = 96;

export type Mode = "quick" | "rbc";
/** Protocol 2 adds agreed time, notes and an earlier head. */
export type Protocol = 1 | 2;

export const protocolCodec: c.Codec<Protocol> = c.mapped(
  c.uint(1),
  (above) => (above + 1) as Protocol,
  (protocol) => protocol - 1,
);

/** A validator's public half. */
export interface Member {
  /** Ed25519. */
  readonly signingKey: Uint8Array;
  /** A point of BLS12-381's G1, to which key boxes are encrypted. */
  readonly encryptionKey: Uint8Array;
  /** Where its outbox lives. The committee's hash leaves it out, so that a server can move. */
  readonly nats: string;
  /** If it runs that server itself. The hash leaves this out too. */
  readonly server?: {
    /** The certificate under which its server's are issued: DER in base64. */
    readonly authority: string;
    /** The public nkey with which it logs in to the others' servers. */
    readonly visitorKey: string;
  } | undefined;
}

/** How a validator is reached. */
export type Contact = Pick<Member, "nats" | "server">;

/** A validator with its number, which it keeps for good. */
export interface Seat extends Member {
  readonly number: number;
}

/** The rules that all validators must share. */
export interface Parameters {
  /** An epoch ends with its head number `epochRounds`, at the latest. */
  readonly epochRounds: number;
  /** It ends earlier once it has ordered this much; see `weightOf`. */
  readonly epochBytes: number;
  readonly maxTransactionBytes: number;
  /** The log drops an id that is among this many latest entries. */
  readonly duplicateWindow: number;
  readonly beaconPeriodSeconds: number;
}

export const DEFAULT_PARAMETERS: Parameters = {
  epochRounds: 1000,
  epochBytes: 64 * MiB,
  maxTransactionBytes: 256 * KiB,
  duplicateWindow: 2 ** 20,
  beaconPeriodSeconds: 3,
};

/** What a committee file says. */
export interface CommitteeSpec extends Parameters {
  readonly network: string;
  readonly mode: Mode;
  readonly members: readonly Member[];
  /** Unix time of the timed beacon's round 1. */
  readonly beaconGenesisSeconds: number;
  /** A trusted dealer's commitment (f+1 points of G2). Without one, epoch 0 makes the keys. */
  readonly dealt: readonly Uint8Array[] | undefined;
}

export interface TermMember extends Omit<Seat, keyof Contact> {
  /** In the term with which it joins. Those of the genesis file are reached as that says. */
  readonly contact: Contact | undefined;
}

/** The record of a term; term.ts says what that is. */
export interface Term extends Pick<Parameters, "epochRounds" | "epochBytes"> {
  /** The hash of the term before, or of the genesis file. */
  readonly previous: Hash;
  /** How many handovers lead to it. */
  readonly ordinal: number;
  readonly firstEpoch: number;
  /** The log's time at its handover. */
  readonly timeMs: number | undefined;
  readonly protocol: Protocol;
  /** By ascending number. */
  readonly members: readonly TermMember[];
  readonly mode: Mode;
}

/** The old committee's seal on the checkpoint that names a new one's term. */
export interface Handover {
  readonly term: Term;
  readonly seal: Certificate;
}

/**
 * One of a network's committees. Its members, mode and epoch limits are its own, and all else is the
 * genesis file's. A member's place in `members` is its rank, which only DAGs and polynomials use.
 */
export interface Committee extends CommitteeSpec {
  /** Each rank's number, ascending. */
  readonly numbers: readonly number[];
  /** How many handovers lead to it, and its first epoch. Both are 0 for the genesis committee. */
  readonly ordinal: number;
  readonly sinceEpoch: number;
  readonly origin: { readonly handover: Handover; readonly previous: Committee } | undefined;
  readonly size: number;
  /** How many liars it tolerates. */
  readonly f: number;
  readonly quorum: number;
  /** The network's. */
  readonly firstEpoch: number;
  /** Its file says 1. An epoch's committee has that epoch's, and a validator's the first epoch's. */
  readonly protocol: Protocol;
  readonly hash: Hash;
  readonly hashBytes: Uint8Array;
  readonly crypto: Crypto;
}

/** A validator's secret half. */
export interface SecretKeys {
  readonly signingKey: Uint8Array;
  readonly encryptionKey: Uint8Array;
  /** Its tossing key, where a dealer gave it one. */
  readonly dealtShare?: Uint8Array | undefined;
}

/** A rank. */
export const indexCodec: c.Codec<number> = c.uint(MAX_VALIDATORS - 1);
/** It encodes as a rank does, so the genesis committee's numbers read the same either way. */
export const numberCodec: c.Codec<number> = c.u32;
const specCodec = c.struct<
  Omit<CommitteeSpec, "members"> & { members: readonly Omit<Member, "nats" | "server">[] }
>({
  network: c.text(64),
  mode: c.oneOf("quick", "rbc"),
  members: c.list(
    c.struct({ signingKey: c.fixed(32), encryptionKey: c.fixed(G1_BYTES) }),
    MAX_VALIDATORS,
  ),
  epochRounds: c.u32,
  epochBytes: c.natural,
  maxTransactionBytes: c.u32,
  duplicateWindow: c.u32,
  beaconPeriodSeconds: c.u32,
  beaconGenesisSeconds: c.natural,
  dealt: c.optional(c.list(c.fixed(G2_BYTES), MAX_VALIDATORS)),
});

export function faultsTolerated(size: number): number {
  return Math.floor((size - 1) / 3);
}

export function countsOf(size: number): Pick<Committee, "size" | "f" | "quorum"> {
  const f = faultsTolerated(size);
  return { size, f, quorum: size - f };
}

export function makeCommittee(spec: CommitteeSpec, crypto: Crypto = portableCrypto): Committee {
  const hashBytes = crypto.sha256([utf8("aleph/1/committee\0"), c.encode(specCodec, spec)]);
  return {
    ...spec,
    ...countsOf(spec.members.length),
    numbers: range(spec.members.length),
    ordinal: 0,
    sinceEpoch: 0,
    origin: undefined,
    firstEpoch: spec.dealt ? 1 : 0,
    protocol: 1,
    hash: toHex(hashBytes),
    hashBytes,
    crypto,
  };
}

/** The one of this committee and those before it whose epoch that is, as far as this one can tell. */
export function committeeAt(committee: Committee, epoch: number): Committee {
  while (committee.origin && epoch < committee.sinceEpoch) committee = committee.origin.previous;
  return committee;
}

export function genesisOf(committee: Committee): Committee {
  return committeeAt(committee, 0);
}

/** -1 for one that is no member. */
export function rankOf({ numbers }: Committee, number: number): number {
  return numbers.indexOf(number);
}

export function memberOf(committee: Committee, number: number): Member | undefined {
  return committee.members[rankOf(committee, number)];
}

export function seatsOf({ members, numbers }: Committee): Seat[] {
  return members.map((member, rank) => ({ ...member, number: numbers[rank]! }));
}

/** Those that were members of an earlier committee and are none of this, the latest to leave first. */
export function formerSeatsOf(committee: Committee): (Seat & { readonly successor: Committee })[] {
  const former = [];
  for (let successor = committee; successor.origin; successor = successor.origin.previous) {
    for (const seat of seatsOf(successor.origin.previous)) {
      if (rankOf(successor, seat.number) < 0) former.push({ ...seat, successor });
    }
  }
  return former;
}

/** The members of this committee, and then those of earlier ones. */
export function allSeatsOf(committee: Committee): Seat[] {
  return [...seatsOf(committee), ...formerSeatsOf(committee)];
}

/** A member, or one that has left. */
export function seatOf(committee: Committee, number: number): Seat | undefined {
  return allSeatsOf(committee).find((seat) => seat.number === number);
}
