// What an operator makes: a change, and the notes that approve, withdraw and cancel it.
import { equalBytes, type Hash } from "../bytes.ts";
import { type Committee, type Contact, formerSeatsOf, type Member, seatsOf } from "../committee.ts";
import type { Signer } from "../signing.ts";
import { clockOf } from "../time.ts";
import { type Change, changeHash } from "./change.ts";
import { type Note, signNote } from "./note.ts";
import { proposedMembers, type Standing } from "./standing.ts";

/** What differs from the present committee. */
export interface Amendments extends Partial<Pick<Change, "epochRounds" | "epochBytes" | "mode">> {
  readonly added?: readonly Member[];
  readonly removed?: readonly number[];
}

/** `begun` is the standing state's. */
export function proposeChange(committee: Committee, begun: number, asked: Amendments): Change {
  return {
    begun,
    ordinal: committee.ordinal,
    kept: committee.numbers.filter((number) => !asked.removed?.includes(number)),
    added: asked.added ?? [],
    epochRounds: asked.epochRounds ?? committee.epochRounds,
    epochBytes: asked.epochBytes ?? committee.epochBytes,
    mode: asked.mode ?? committee.mode,
  };
}

/** Without a change, it withdraws. The clock ranks it above one that is still on its way. */
export function approvalOf(
  committee: Committee,
  { begun, approvals }: Pick<Standing, "begun" | "approvals">,
  signer: Signer,
  change: Change | undefined,
  nowMs: number,
): Note {
  const last = approvals.find(({ author }) => author === signer.index)?.sequence ?? 0;
  return signNote(committee, signer, {
    type: "approval",
    begun: change?.begun ?? begun,
    sequence: Math.max(last + 1, clockOf(nowMs)),
    change: change && changeHash(committee, change),
  }, change);
}

export function cancellationOf(committee: Committee, signer: Signer, change: Hash): Note {
  return signNote(committee, signer, { type: "cancellation", change });
}

/** The number that these keys have in this committee, had in an earlier one, or are being given. */
export function numberOfKeys(
  committee: Committee,
  { term, underway }: Standing,
  keys: Omit<Member, keyof Contact>,
): number | undefined {
  const proposed = term?.ordinal === committee.ordinal && underway
    ? proposedMembers(term, underway)
    : [];
  return [...seatsOf(committee), ...proposed, ...formerSeatsOf(committee)].find((it) =>
    equalBytes(it.signingKey, keys.signingKey) && equalBytes(it.encryptionKey, keys.encryptionKey)
  )?.number;
}
