import { type Hash, KiB, toHex } from "../bytes.ts";
import * as c from "../codec.ts";
import {
  type Committee,
  G1_BYTES,
  MAX_VALIDATORS,
  type Member,
  numberCodec,
  type Term,
  type TermMember,
} from "../committee.ts";
import { MAX_EPOCH_ROUNDS, maxEpochBytes, MIN_EPOCH_BYTES } from "../limits.ts";
import { digest } from "../signing.ts";
import { contactCodec } from "../term.ts";

/** With the rest of an approval, it fits a unit's room for notes. */
export const MAX_CHANGE_BYTES: number = 60 * KiB;

/** What operators approve: the next committee, and its rules. */
export interface Change extends Pick<Term, "epochRounds" | "epochBytes" | "mode"> {
  /** How many changes began before it. So no approval can be used twice. */
  readonly begun: number;
  /** How many of those were handed over. So it means one committee, however the last one ends. */
  readonly ordinal: number;
  /** The numbers of the members that stay, ascending. */
  readonly kept: readonly number[];
  /** They get their numbers in this order, when the change begins. */
  readonly added: readonly Member[];
}

const memberCodec = c.mapped(
  c.struct({ signingKey: c.fixed(32), encryptionKey: c.fixed(G1_BYTES), contact: contactCodec }),
  ({ contact, ...keys }): Member => ({ ...keys, ...contact }),
  ({ nats, server, ...keys }) => ({ ...keys, contact: { nats, server } }),
);

export const changeCodec: c.Codec<Change> = c.struct<Change>({
  begun: c.u32,
  ordinal: c.u32,
  kept: c.list(numberCodec, MAX_VALIDATORS),
  added: c.list(memberCodec, MAX_VALIDATORS),
  epochRounds: c.u32,
  epochBytes: c.natural,
  mode: c.oneOf("quick", "rbc"),
});

export function changeHash(committee: Committee, change: Change): Hash {
  return digest(committee, "change", changeCodec, change, 2);
}

export function sizeAfter({ kept, added }: Change): number {
  return kept.length + added.length;
}

type Keyed = Pick<TermMember, "number" | "signingKey" | "encryptionKey">;

/** A key that an added member shares with another, or with one of these validators. */
export function repeatedKeyOf({ added }: Change, validators: readonly Keyed[]): string | undefined {
  for (const name of ["signingKey", "encryptionKey"] as const) {
    const holders = new Map(validators.map((it) => [toHex(it[name]), `validator ${it.number}`]));
    for (const [i, member] of added.entries()) {
      const [key, own] = [toHex(member[name]), `added member ${i + 1}`];
      if (holders.has(key)) return `${own} repeats ${holders.get(key)}'s ${name}`;
      holders.set(key, own);
    }
  }
  return undefined;
}

/** Why a change cannot follow a term, if it cannot. It is held to the bounds of a genesis file. */
export function faultOfChange(
  committee: Committee,
  term: Term,
  change: Change,
): string | undefined {
  const { kept, epochRounds, epochBytes } = change;
  const stranger = kept.find((number) => !term.members.some((it) => it.number === number));
  if (stranger !== undefined) return `validator ${stranger} is not a member`;
  if (kept.some((number, i) => i > 0 && number <= kept[i - 1]!)) {
    return "the members that stay must be listed once each, by ascending number";
  }
  const size = sizeAfter(change);
  if (size < 1 || size > MAX_VALIDATORS) {
    return `a committee has 1 to ${MAX_VALIDATORS} members, not ${size}`;
  }
  if (epochRounds < 1 || epochRounds > MAX_EPOCH_ROUNDS) {
    return `"epochRounds" must be from 1 to ${MAX_EPOCH_ROUNDS}`;
  }
  const most = maxEpochBytes(committee.duplicateWindow);
  if (epochBytes < MIN_EPOCH_BYTES || epochBytes > most) {
    return `"epochBytes" must be from ${MIN_EPOCH_BYTES} to ${most}`;
  }
  if (c.encode(changeCodec, change).length > MAX_CHANGE_BYTES) {
    return `it takes more than ${MAX_CHANGE_BYTES} bytes; add fewer members at a time`;
  }
  return repeatedKeyOf(change, term.members);
}
