import { repeatedKeyOf } from "../../protocol/change/change.ts";
import { isSignedNote, outcomeOfNote } from "../../protocol/change/counting.ts";
import { type Note, noteCodec, notesCodec, placeOfNote } from "../../protocol/change/note.ts";
import { ordinalOf, type Standing, standingIn } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import { type Committee, formerSeatsOf, MAX_NOTES_BYTES } from "../../protocol/committee.ts";
import type { JournalView } from "../store/journal.ts";
import type { LogView } from "../store/log.ts";

/** A note that an own unit has carried is proposed again after this many rounds. */
const AGAIN_ROUNDS = 8;
/** For the length of the list. */
const LIST_BYTES = 2;

export const FORGED = "it is not signed by its author";

interface Parts {
  readonly committee: Committee;
  readonly journal: JournalView;
  readonly log: LogView;
}

interface Waiting {
  readonly note: Note;
  readonly bytes: number;
  /** It was made or handed in here, so it is this validator's to send to the others. */
  readonly isOwn: boolean;
  proposed: { readonly epoch: number; readonly round: number } | undefined;
}

export type NotePoolView = Readonly<Pick<NotePool, "empty">>;

/**
 * Of two notes for one place, the later says all of use that the earlier did. Boxes are checked in their
 * order. After a restart the certified ones are left out, so a later acknowledgement may name fewer.
 */
function weightOfNote({ underway }: Standing, { body }: Note): number {
  if (body.type === "approval") return body.sequence;
  if (body.type !== "acknowledgement" || !underway) return 0;
  return underway.boxes.findLastIndex(({ dealer }) => body.dealers.includes(dealer));
}

/** The notes that could count, and have not: at most one of each kind for each author. */
export class NotePool {
  readonly #waiting = new Map<string, Waiting>();
  #checked: { standing: Standing; committee: Committee } | undefined;

  constructor(readonly shared: Parts) {}

  get size(): number {
    return this.#waiting.size && this.#current().size;
  }

  get empty(): boolean {
    return this.size === 0;
  }

  get own(): Note[] {
    return [...this.#current().values()].flatMap(({ note, isOwn }) => isOwn ? [note] : []);
  }

  /** Gives the cause if the note cannot count. */
  add(note: Note, isOwn: boolean): string | undefined {
    const { committee } = this.shared;
    const { body, change } = note;
    const cause = this.#causeAgainst(note);
    if (cause) return cause;
    if (body.type === "approval" && body.change && !change) return "it does not carry its change";
    const repeat = change && repeatedKeyOf(change, formerSeatsOf(committee));
    if (repeat) return `${repeat}; a validator that has left returns with new keys`;

    const held = this.#current().get(placeOfNote(note));
    const standing = this.#standing;
    const gain = held ? weightOfNote(standing, note) - weightOfNote(standing, held.note) : 1;
    // A newcomer cannot propose, so it must go on sending whichever of its acknowledgements is kept.
    const isAcknowledgement = body.type === "acknowledgement";
    if (isAcknowledgement && isOwn && gain < 0) return this.add(held!.note, true);
    if (gain < 0) return `validator ${note.author} has made a later one`;
    if (gain === 0 && (held!.isOwn || !isOwn)) return undefined;
    if (!isSignedNote(committee, standing, note)) return FORGED;
    isOwn ||= isAcknowledgement && !!held?.isOwn;
    const bytes = c.encode(noteCodec, note).length;
    this.#waiting.set(placeOfNote(note), { note, bytes, isOwn, proposed: undefined });
    return undefined;
  }

  /** The notes of the next unit. Those that are taken go to the back, so that each has its turn. */
  take(epoch: number, round: number): Uint8Array | undefined {
    const notes: Note[] = [];
    let room = MAX_NOTES_BYTES - LIST_BYTES;
    for (const [place, held] of [...this.#current()]) {
      const { proposed, bytes } = held;
      if (proposed?.epoch === epoch && round < proposed.round + AGAIN_ROUNDS) continue;
      if (bytes > room) break;
      room -= bytes;
      notes.push(held.note);
      held.proposed = { epoch, round };
      this.#waiting.delete(place);
      this.#waiting.set(place, held);
    }
    return notes.length > 0 ? c.encode(notesCodec, notes) : undefined;
  }

  /** The log's, which knows of protocol 2 only once it has a block of that. */
  get #standing(): Standing {
    const { committee, log: { standing }, journal: { protocol, epoch } } = this.shared;
    return protocol > 1 ? standingIn(committee, standing, epoch) : standing;
  }

  #causeAgainst(note: Note): string | undefined {
    const [{ committee }, standing] = [this.shared, this.#standing];
    if (ordinalOf(standing) < committee.ordinal) return "this validator is catching up";
    const outcome = outcomeOfNote(committee, standing, note);
    return typeof outcome === "string" ? outcome : undefined;
  }

  #current(): Map<string, Waiting> {
    const { committee, log: { standing } } = this.shared;
    if (standing === this.#checked?.standing && committee === this.#checked.committee) {
      return this.#waiting;
    }
    this.#checked = { standing, committee };
    for (const [place, { note }] of this.#waiting) {
      if (this.#causeAgainst(note)) this.#waiting.delete(place);
    }
    return this.#waiting;
  }
}
