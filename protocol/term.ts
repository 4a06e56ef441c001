// A term is a run of epochs with one committee and one protocol. The genesis file stands for the
// first, under protocol 1. Each later one has a record, whose hash its checkpoints carry as `next`.
import type { Hash } from "./bytes.ts";
import * as c from "./codec.ts";
import {
  type Committee,
  G1_BYTES,
  MAX_VALIDATORS,
  type Member,
  type Mode,
  type Parameters,
  type Protocol,
  protocolCodec,
} from "./committee.ts";
import type { Certificate } from "./log/checkpoint.ts";
import { digest } from "./signing.ts";

export interface TermMember extends Omit<Member, "nats" | "server"> {
  /** A validator keeps its number for good. */
  readonly number: number;
}

export interface Term extends Pick<Parameters, "epochRounds" | "epochBytes"> {
  /** The hash of the term before, or of the genesis file. */
  readonly previous: Hash;
  readonly firstEpoch: number;
  readonly protocol: Protocol;
  /** By ascending number. */
  readonly members: readonly TermMember[];
  readonly mode: Mode;
}

/** All that follows from the log beside its entries. Each closing block of protocol 2 has its hash. */
export interface Standing {
  /** Oldest first. There is none under protocol 1. */
  readonly terms: readonly Term[];
}

export const GENESIS_STANDING: Standing = { terms: [] };
const MAX_TERMS = 4096;

const termCodec = c.struct<Term>({
  previous: c.hash,
  firstEpoch: c.u32,
  protocol: protocolCodec,
  members: c.list(
    c.struct<TermMember>({
      number: c.u32,
      signingKey: c.fixed(32),
      encryptionKey: c.fixed(G1_BYTES),
    }),
    MAX_VALIDATORS,
  ),
  epochRounds: c.u32,
  epochBytes: c.natural,
  mode: c.oneOf("quick", "rbc"),
});

export const standingCodec: c.Codec<Standing> = c.struct<Standing>({
  terms: c.list(termCodec, MAX_TERMS),
});

/** The genesis committee's term under protocol 2. */
export function upgradedTerm(committee: Committee, firstEpoch: number): Term {
  const { hash: previous, epochRounds, epochBytes, mode } = committee;
  const members = committee.members.map(({ signingKey, encryptionKey }, number) => ({
    number,
    signingKey,
    encryptionKey,
  }));
  return { previous, firstEpoch, protocol: 2, members, epochRounds, epochBytes, mode };
}

/** A checkpoint is signed for every batch, and a term lasts for years. */
const hashes = new WeakMap<Term, Hash>();

/** Without a term, the genesis file's. */
export function termHash(committee: Committee, term: Term | undefined): Hash {
  if (!term) return committee.hash;
  const hash = hashes.get(term) ?? digest(committee, "term", termCodec, term, 2);
  hashes.set(term, hash);
  return hash;
}

export function standingHash(committee: Committee, standing: Standing): Hash {
  return digest(committee, "standing", standingCodec, standing, 2);
}

/** `undefined` for an epoch of protocol 1. */
export function termOf({ terms }: Standing, epoch: number): Term | undefined {
  return terms.findLast(({ firstEpoch }) => firstEpoch <= epoch);
}

/** The standing once the log holds a block of protocol 2 from this epoch. */
export function standingIn(committee: Committee, standing: Standing, epoch: number): Standing {
  return standing.terms.length > 0 ? standing : { terms: [upgradedTerm(committee, epoch)] };
}

/** The protocol of the epoch that follows a seal. `next` may be believed in nothing less. */
export function protocolAfter(committee: Committee, seal: Certificate | undefined): Protocol {
  return seal && seal.checkpoint.next !== committee.hash ? 2 : committee.protocol;
}
