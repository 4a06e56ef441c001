// How trust passes from one committee to the next.
//
// A handover is the old committee's seal on a checkpoint whose `next` names the new term. It has q
// signatures, and an honest validator signs only what its own log gives, so each committee has one
// successor. Whoever holds the genesis file and the handovers knows whose signatures count now.
import * as c from "../codec.ts";
import {
  type Committee,
  committeeAt,
  countsOf,
  type Handover,
  memberOf,
  type Protocol,
} from "../committee.ts";
import { ProofError } from "../errors.ts";
import { certificateCodec, hasSealShape, isCertified } from "../log/checkpoint.ts";
import { termCodec, termHash } from "../term.ts";

/** A new committee's first epoch is this short, so that those who leave can soon stop. */
export const FIRST_EPOCH_ROUNDS = 4;

export const handoverCodec: c.Codec<Handover> = c.struct<Handover>({
  term: termCodec,
  seal: certificateCodec,
});

/** The committee that a handover puts in the place of this one. It throws unless that is so. */
export function committeeAfter(previous: Committee, handover: Handover): Committee {
  const { term, seal } = handover;
  const { epoch, next } = seal.checkpoint;
  if (
    term.ordinal !== previous.ordinal + 1 || term.firstEpoch !== epoch + 1 ||
    epoch < previous.sinceEpoch || next !== termHash(previous, term) ||
    !hasSealShape(previous, seal) || !isCertified(previous, seal)
  ) throw new ProofError(`handover ${term.ordinal} is not committee ${previous.ordinal}'s`);

  const members = term.members.map(({ number, signingKey, encryptionKey, contact }) => {
    const { nats, server } = contact ?? memberOf(previous, number) ?? {};
    if (nats === undefined) throw new ProofError(`validator ${number} has no address`);
    return { signingKey, encryptionKey, nats, ...server && { server } };
  });
  if (members.length === 0) throw new ProofError("a committee has no member");
  const { mode, epochRounds, epochBytes, ordinal, firstEpoch: sinceEpoch } = term;
  return {
    ...previous,
    ...countsOf(members.length),
    members,
    numbers: term.members.map(({ number }) => number),
    mode,
    epochRounds,
    epochBytes,
    ordinal,
    sinceEpoch,
    origin: { handover, previous },
  };
}

/** Follows those of these handovers, oldest first, that are new. It throws if one is false. */
export function followHandovers(committee: Committee, handovers: readonly Handover[]): Committee {
  return handovers.reduce(
    (known, it) => it.term.ordinal > known.ordinal ? committeeAfter(known, it) : known,
    committee,
  );
}

/** Those that lead to this committee, oldest first, but for the first `known`. */
export function handoversOf(committee: Committee, known: number = 0): Handover[] {
  const handovers: Handover[] = [];
  for (let it = committee; it.origin && it.ordinal > known; it = it.origin.previous) {
    handovers.push(it.origin.handover);
  }
  return handovers.reverse();
}

/** The committee of an epoch, with that epoch's protocol and limits. */
export function rulesOfEpoch(newest: Committee, epoch: number, protocol: Protocol): Committee {
  const committee = committeeAt(newest, epoch);
  const limit = isFirstAfterHandover(committee, epoch) ? FIRST_EPOCH_ROUNDS : Infinity;
  return { ...committee, protocol, epochRounds: Math.min(committee.epochRounds, limit) };
}

export function isFirstAfterHandover({ origin, sinceEpoch }: Committee, epoch: number): boolean {
  return !!origin && epoch === sinceEpoch;
}
