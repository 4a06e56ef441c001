// A note is a small signed record about the network itself.
import { type KeyBox, keyBoxCodec } from "../beacon/key_box.ts";
import { bytesOfHash, type Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, MAX_NOTES, MAX_VALIDATORS, numberCodec } from "../committee.ts";
import { digest, signatureCodec, type Signer } from "../signing.ts";
import { type Change, changeCodec } from "./change.ts";

export type NoteBody =
  /** Fills its author's slot, unless that has as high a `sequence`. With no change, it withdraws. */
  | { type: "approval"; begun: number; sequence: number; change: Hash | undefined }
  | { type: "cancellation"; change: Hash }
  /** Its author's share of the group key, dealt to the new members. */
  | { type: "box"; change: Hash; box: KeyBox }
  /** These dealers' boxes give its author good keys. `boxes` is their `boxesHash`. */
  | { type: "acknowledgement"; change: Hash; dealers: readonly number[]; boxes: Hash };

export interface Note {
  /** A validator's number. */
  readonly author: number;
  readonly body: NoteBody;
  readonly signature: Uint8Array;
  /** What an approval names. Its hash is signed. A block keeps it only where the change begins. */
  readonly change: Change | undefined;
}

const signedFields = {
  author: numberCodec,
  body: c.union<NoteBody>({
    approval: { begun: c.u32, sequence: c.natural, change: c.optional(c.hash) },
    cancellation: { change: c.hash },
    box: { change: c.hash, box: keyBoxCodec },
    acknowledgement: {
      change: c.hash,
      dealers: c.list(numberCodec, MAX_VALIDATORS),
      boxes: c.hash,
    },
  }),
};

const signedCodec = c.struct<Pick<Note, "author" | "body">>(signedFields);

export const noteCodec: c.Codec<Note> = c.versioned(
  "a note",
  1,
  c.struct<Note>({ ...signedFields, signature: signatureCodec, change: c.optional(changeCodec) }),
);

/** As a unit and a batch's block carry them. */
export const notesCodec: c.Codec<readonly Note[]> = c.list(noteCodec, MAX_NOTES);

function noteHash(committee: Committee, note: Pick<Note, "author" | "body">): Hash {
  return digest(committee, "note", signedCodec, note, 2);
}

export function signNote(
  committee: Committee,
  { index: author, sign }: Signer,
  body: NoteBody,
  change?: Change,
): Note {
  return { author, body, signature: sign(noteHash(committee, { author, body })), change };
}

export function isNoteOf(committee: Committee, signingKey: Uint8Array, note: Note): boolean {
  const hash = bytesOfHash(noteHash(committee, note));
  return committee.crypto.verify(signingKey, hash, note.signature);
}

/** Each author has one note of each kind that matters at a time. */
export function placeOfNote({ author, body }: Note): string {
  return `${body.type} ${author}`;
}

const boxHashes = new WeakMap<KeyBox, Uint8Array>();

/** Ties an acknowledgement to the very boxes that were checked. */
export function boxesHash({ crypto }: Committee, boxes: readonly KeyBox[]): Hash {
  return crypto.hash(boxes.map((box) => {
    if (!boxHashes.has(box)) boxHashes.set(box, crypto.sha256([c.encode(keyBoxCodec, box)]));
    return boxHashes.get(box)!;
  }));
}
