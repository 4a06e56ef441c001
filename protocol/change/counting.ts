// Which notes count, and what each does to the standing state.
//
// That depends on the notes before it and on Ed25519 signatures alone, so all validators find the same
// and the coin's curve stays off the ordering path. What the curve must check is left to signers:
//
// - q approvals include an honest operator's, whose command has checked the added members' keys.
// - q′ acknowledgements include f′+1 honest ones. Each says that the box is well formed, that its
//   constant term is the dealer's share, and that the signer's key in it is good. So any f+1 certified
//   boxes share the same group key anew, and honest members can open each of them for one another.
// - One of f+1 dealers is honest, so f′ new members learn nothing of the group key.
import * as c from "../codec.ts";
import {
  type Committee,
  countsOf,
  faultsTolerated,
  memberOf,
  type Term,
  type TermMember,
} from "../committee.ts";
import { unlessInvalid } from "../errors.ts";
import { changeHash, faultOfChange, sizeAfter } from "./change.ts";
import { boxesHash, isNoteOf, type Note, type NoteBody, notesCodec, placeOfNote } from "./note.ts";
import { isDecided, proposedMembers, type Standing, type Underway } from "./standing.ts";

/** Between the beginnings of two changes. A liar could else add to the log's state without end. */
export const MAX_APPROVALS = 256;

/** The standing after a note, or why the note does not count. */
export type NoteOutcome = Standing | string;

type Of<T extends NoteBody["type"]> = Note & { body: Extract<NoteBody, { type: T }> };
type Current = Standing & { readonly term: Term };

function approve(committee: Committee, standing: Current, note: Of<"approval">): NoteOutcome {
  const { term, begun, nextNumber } = standing;
  const { author, signature, change, body: { sequence, change: hash } } = note;
  if (standing.underway) return "a change is under way; wait for its handover, or cancel it";
  if (note.body.begun !== begun) return staleness(note.body.begun, begun);
  const last = standing.approvals.find((it) => it.author === author);
  if (last && sequence <= last.sequence) return `validator ${author} has made a later approval`;
  const count = (last?.count ?? 0) + 1;
  if (count > MAX_APPROVALS) return `validator ${author} has changed its approval too often`;
  if (change) {
    if (changeHash(committee, change) !== hash) return "it carries another change than it names";
    if (change.begun !== begun) return staleness(change.begun, begun);
    if (change.ordinal !== term.ordinal) return "it is stale: it is for another committee";
    const fault = faultOfChange(committee, term, change);
    if (fault) return fault;
  }

  const own = { author, sequence, change: hash, signature, count };
  const approvals = [...standing.approvals.filter((it) => it !== last), own];
  const alike = approvals.filter((it) => it.change === hash);
  if (!hash || alike.length < countsOf(term.members.length).quorum) {
    return { ...standing, approvals };
  }
  if (!change) return "it would begin a change, and does not carry that";
  return {
    ...standing,
    begun: begun + 1,
    nextNumber: nextNumber + change.added.length,
    approvals: [],
    underway: {
      change,
      hash,
      firstNumber: nextNumber,
      approvals: alike,
      boxes: [],
      certified: [],
      cancelledBy: [],
    },
  };
}

function staleness(named: number, begun: number): string {
  return named < begun
    ? "it is stale: another change has begun since it was proposed; propose it again"
    : `it follows change ${named}, and only ${begun} have begun here`;
}

function cancel(standing: Current, underway: Underway, author: number): NoteOutcome {
  if (underway.cancelledBy.includes(author)) return `validator ${author} has cancelled already`;
  const cancelledBy = [...underway.cancelledBy, author];
  const isOver = cancelledBy.length >= countsOf(standing.term.members.length).quorum;
  return { ...standing, underway: isOver ? undefined : { ...underway, cancelledBy } };
}

function deal(standing: Current, underway: Underway, note: Of<"box">): NoteOutcome {
  const { author: dealer, body: { box } } = note;
  if (underway.boxes.some((it) => it.dealer === dealer)) return "only a dealer's first box counts";
  const { size, f } = countsOf(sizeAfter(underway.change));
  if (
    standing.term.members[box.dealer]?.number !== dealer ||
    box.commitment.length !== f + 1 || box.ciphertexts.length !== size
  ) return "the box is not its author's, or not for the new members";
  const boxes = [...underway.boxes, { dealer, box, acknowledgedBy: [] }];
  return { ...standing, underway: { ...underway, boxes } };
}

function acknowledge(
  committee: Committee,
  standing: Current,
  underway: Underway,
  { author, body }: Of<"acknowledgement">,
): NoteOutcome {
  const named = body.dealers.flatMap((dealer) =>
    underway.boxes.find((it) => it.dealer === dealer) ?? []
  );
  if (
    new Set(named).size !== body.dealers.length ||
    boxesHash(committee, named.map(({ box }) => box)) !== body.boxes
  ) return "it names other boxes than have counted";
  const fresh = named.filter(({ acknowledgedBy }) => !acknowledgedBy.includes(author));
  if (fresh.length === 0) return `validator ${author} has acknowledged these already`;

  const { quorum } = countsOf(sizeAfter(underway.change));
  const boxes = underway.boxes.map((it) =>
    fresh.includes(it) ? { ...it, acknowledgedBy: [...it.acknowledgedBy, author] } : it
  );
  const completed = fresh.filter(({ acknowledgedBy }) => acknowledgedBy.length + 1 === quorum);
  const certified = [...underway.certified, ...completed.map(({ dealer }) => dealer)]
    .slice(0, faultsTolerated(standing.term.members.length) + 1);
  return { ...standing, underway: { ...underway, boxes, certified } };
}

/** New members acknowledge. All else is for the current ones to say. */
function authorOfNote({ term, underway }: Standing, note: Note): TermMember | undefined {
  const members = note.body.type === "acknowledgement"
    ? term && underway && proposedMembers(term, underway)
    : term?.members;
  return members?.find(({ number }) => number === note.author);
}

/** What a note does, if its signature is good. */
export function outcomeOfNote(committee: Committee, standing: Standing, note: Note): NoteOutcome {
  const { term, underway } = standing;
  if (!term) return "the network runs protocol 1; upgrade it first";
  if (isDecided(standing)) return "a change is being handed over";
  if (!authorOfNote(standing, note)) return `validator ${note.author} is not a member`;
  const [current, { body }] = [{ ...standing, term }, note];
  if (body.type === "approval") return approve(committee, current, { ...note, body });
  if (note.change) return "only an approval carries a change";
  if (underway?.hash !== body.change) return "that change is not under way";
  if (body.type === "cancellation") return cancel(current, underway, note.author);
  return body.type === "box"
    ? deal(current, underway, { ...note, body })
    : acknowledge(committee, current, underway, { ...note, body });
}

/** For a note that has an outcome in this standing. */
export function isSignedNote(committee: Committee, standing: Standing, note: Note): boolean {
  const author = authorOfNote(standing, note);
  return !!author && isNoteOf(committee, author.signingKey, note);
}

/** Applies the notes of a batch's block. They counted when it was made, so no signature is checked. */
export function standingAfter(
  committee: Committee,
  standing: Standing,
  epoch: number,
  notes: readonly Note[],
): Standing {
  for (const note of notes) {
    const outcome = outcomeOfNote(committee, standing, note);
    if (typeof outcome !== "string") standing = { ...outcome, notedEpoch: epoch };
  }
  return standing;
}

/**
 * The notes that count among those of a batch's units, as its block keeps them. At most one of each
 * kind counts for each author, and one change begins. So all fit the block, and none crowds another out.
 */
export function countNotes(
  committee: Committee,
  standing: Standing,
  carried: readonly Uint8Array[],
): Note[] {
  const counted = new Map<string, Note>();
  const { begun } = standing;
  for (const bytes of carried) {
    for (const note of unlessInvalid(() => c.decode(notesCodec, bytes)) ?? []) {
      if (counted.has(placeOfNote(note))) continue;
      const outcome = outcomeOfNote(committee, standing, note);
      if (typeof outcome === "string" || outcome.begun > begun + 1) continue;
      // An honest creator has checked what it proposes, and a false signature is slow to refute.
      if (!isSignedNote(committee, standing, note)) break;
      const begins = outcome.begun > standing.begun;
      counted.set(placeOfNote(note), begins ? note : { ...note, change: undefined });
      standing = outcome;
    }
  }
  return [...counted.values()];
}

/** Whether q members of this committee have approved a change. It needs no log. */
export function isApproved(committee: Committee, { change, approvals }: Underway): boolean {
  const hash = changeHash(committee, change);
  const authors = approvals.filter(({ author, sequence, signature }) => {
    const body = { type: "approval", begun: change.begun, sequence, change: hash } as const;
    const key = memberOf(committee, author)?.signingKey;
    return key && isNoteOf(committee, key, { author, body, signature, change });
  }).map(({ author }) => author);
  return change.ordinal === committee.ordinal && new Set(authors).size >= committee.quorum;
}
