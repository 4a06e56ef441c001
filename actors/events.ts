// What the validator's own actors can be told. An epoch's have theirs in epoch/events.ts.
import type { Note } from "../protocol/change/note.ts";
import type { Protocol } from "../protocol/committee.ts";
import type { Identified } from "../protocol/log/transaction.ts";
import type { Shown } from "../protocol/sealed/shown.ts";
import type { From, Message, TossSubject } from "../protocol/wire/messages.ts";
import type { Submission } from "./api.ts";
import type { DamageError } from "./store/file.ts";

/** The way back to a caller who waits. */
export interface Ticket<T> {
  resolve(value: T): void;
  reject(error: unknown): void;
}

export interface Ending {
  /** The next epoch's protocol. */
  readonly next: Protocol;
  /** Of setup, the chosen key boxes. */
  readonly setupBody?: Uint8Array;
}

/** A batch of the order. Payloads are read only if the log lacks them. */
export interface OrderedBatch {
  readonly protocol: Protocol;
  readonly epoch: number;
  readonly round: number;
  /** What its head's parents show, if anything. */
  readonly clockMs: number | undefined;
  readonly payloads: readonly (() => Identified)[];
  /** Whether one of them is this validator's. */
  readonly holdsOwn: boolean;
  readonly notes: readonly Note[];
  /** There if the batch ends its epoch. */
  readonly closing: Ending | undefined;
}

export type LinkEvent =
  | { type: "up" }
  | { type: "down"; reason: string }
  | { type: "envelope"; outbox: number; bytes: Uint8Array };

export type LedgerEvent =
  | { type: "batch"; batch: OrderedBatch }
  /** Blocks have been copied, or a certificate has been learned of. */
  | { type: "advanced" }
  | { type: "announce" }
  /** Opening the log again will mend it. */
  | { type: "logDamaged"; error: DamageError }
  | From<
    Message,
    "status" | "clock" | "checkpoint" | "certificate" | "handover" | "wantBlocks" | "wantRange"
  >;

export type CatchUpEvent =
  | { type: "behind" }
  | { type: "damaged"; height: number }
  /** The peer has pruned the log's next block. */
  | { type: "refused"; peer: number }
  /** The log has skipped ahead. Its next blocks are the next to be pruned, so they cannot wait. */
  | { type: "skipped" }
  | From<Message, "segment">;

export type SkipEvent =
  | { type: "skipped" }
  | From<Message, "pruned" | "wantWindow" | "window" | "wantFirstBlock" | "firstBlock">;

export type MempoolEvent =
  | { type: "submit"; submission: Submission; ticket: Ticket<number[]> }
  | { type: "handedOver" }
  | From<Message, "forward">;

export type BeaconEvent =
  | { type: "request"; subject: TossSubject; shown?: Shown | undefined; ticket: Ticket<Uint8Array> }
  | { type: "keys" }
  | { type: "tossed"; subject: TossSubject; signature: Uint8Array | undefined }
  | From<Message, "wantShare" | "share" | "shown">;

export type MemberEvent =
  /** The log has grown, or a seal has become known. */
  | { type: "advanced" }
  | { type: "linked" }
  | { type: "keys" }
  | { type: "epochStarted" }
  /** The validator is about to promise to order no more in this epoch. */
  | { type: "freeze"; epoch: number }
  /** An older process is running with this validator's key. */
  | { type: "twin" }
  | From<Message, "recall" | "recalled" | "epoch">;

export type CloserEvent =
  /** The epoch's actors have stopped, and the ledger has their last batch. */
  { type: "stopped"; epoch: number } | From<Message, "closing" | "uncertified">;

export type KeysEvent =
  /** The log, the committee or the coin's keys may have changed. */
  { type: "review" } | From<Message, "complaint" | "boxKey">;

export type NotesEvent =
  /** A note has been made or handed in here. */
  { type: "added" } | From<Message, "note">;

export type ResharingEvent =
  /** The standing state, the committee or the coin's keys have changed. */
  { type: "review" };

export interface ValidatorEvents {
  link: LinkEvent;
  ledger: LedgerEvent;
  catchUp: CatchUpEvent;
  skip: SkipEvent;
  mempool: MempoolEvent;
  beacon: BeaconEvent;
  member: MemberEvent;
  closer: CloserEvent;
  keys: KeysEvent;
  notes: NotesEvent;
  resharing: ResharingEvent;
}
