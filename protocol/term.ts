// A term is a run of epochs with one committee and one protocol. The genesis file stands for the
// first, under protocol 1. Each later one has a record, whose hash its checkpoints carry as `next`.
import type { Hash } from "./bytes.ts";
import * as c from "./codec.ts";
import {
  type Committee,
  type Contact,
  G1_BYTES,
  genesisOf,
  MAX_VALIDATORS,
  numberCodec,
  type Protocol,
  protocolCodec,
  type Term,
  type TermMember,
} from "./committee.ts";
import type { Certificate } from "./log/certificate.ts";
import { digest } from "./signing.ts";
import { timeCodec } from "./time.ts";

/** With this, the largest change fits a unit's room for notes. */
export const MAX_CONTACT_BYTES = 2048;

export const contactCodec: c.Codec<Contact> = c.struct<Contact>({
  nats: c.text(MAX_CONTACT_BYTES),
  server: c.optional(c.struct({ authority: c.text(MAX_CONTACT_BYTES), visitorKey: c.text(64) })),
});

export const termCodec: c.Codec<Term> = c.struct<Term>({
  previous: c.hash,
  ordinal: c.u32,
  firstEpoch: c.u32,
  timeMs: c.optional(timeCodec),
  protocol: protocolCodec,
  members: c.list(
    c.struct<TermMember>({
      number: numberCodec,
      signingKey: c.fixed(32),
      encryptionKey: c.fixed(G1_BYTES),
      contact: c.optional(contactCodec),
    }),
    MAX_VALIDATORS,
  ),
  epochRounds: c.u32,
  epochBytes: c.natural,
  mode: c.oneOf("quick", "rbc"),
});

/** The genesis committee's term under protocol 2. */
export function upgradedTerm(committee: Committee, firstEpoch: number): Term {
  const { hash: previous, epochRounds, epochBytes, mode, members } = genesisOf(committee);
  return {
    previous,
    ordinal: 0,
    firstEpoch,
    timeMs: undefined,
    protocol: 2,
    members: members.map(({ signingKey, encryptionKey }, number) => ({
      number,
      signingKey,
      encryptionKey,
      contact: undefined,
    })),
    epochRounds,
    epochBytes,
    mode,
  };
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

/** The protocol of the epoch that follows a seal. `next` may be believed in nothing less. */
export function protocolAfter(committee: Committee, seal: Certificate | undefined): Protocol {
  return seal && seal.checkpoint.next !== committee.hash ? 2 : committee.protocol;
}
