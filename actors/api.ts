// What a running validator offers to the program around it.
import type { AnyActorRef } from "xstate";
import type { Hash } from "../protocol/bytes.ts";
import type { Note } from "../protocol/change/note.ts";
import type { ChangeStatus } from "../protocol/change/progress.ts";
import type { Standing } from "../protocol/change/standing.ts";
import type { Committee, Protocol, Seat, SecretKeys } from "../protocol/committee.ts";
import type { ForkProof } from "../protocol/dag/fork.ts";
import type { Certificate } from "../protocol/log/certificate.ts";
import type { FinalityProof, Receipt, Segment } from "../protocol/log/proof.ts";
import type { Start, WindowPart } from "../protocol/log/start.ts";
import type { TimeProof } from "../protocol/log/time_proof.ts";
import type { Payload } from "../protocol/log/transaction.ts";
import type { Question, Voucher } from "../protocol/log/voucher.ts";
import type { Shown } from "../protocol/sealed/shown.ts";
import type { LogSource } from "./fetch/log_source.ts";
import type { BusFault, Consent, Ports } from "./ports.ts";
import type { Retention } from "./store/retention.ts";

export interface ValidatorPlan {
  /** The newest that its home knows of. The disk may know of a later one. */
  readonly committee: Committee;
  /** Keeps each later one outside the disk, durably. */
  readonly keepCommittee?: ((committee: Committee) => void) | undefined;
  /** Its number: a member's, a former member's, or one that a change has given it. */
  readonly index: number;
  readonly keys: SecretKeys;
  /** Without it, the validator does not consent. */
  readonly consent?: Consent | undefined;
  /** Without it, nothing is pruned. */
  readonly retention?: Retention | undefined;
  /** Followers to copy from when it is behind, beside its peers. */
  readonly sources?: readonly LogSource[] | undefined;
  readonly ports: Ports;
}

export interface FollowerPlan
  extends Pick<ValidatorPlan, "committee" | "keepCommittee" | "retention" | "sources"> {
  readonly name: string;
  /** With this it also copies from the members of the newest committee, each given by its number. */
  readonly validatorSource?: ((validator: number) => LogSource) | undefined;
  readonly faults?: () => readonly BusFault[];
  readonly ports: Pick<Ports, "disk" | "space" | "clock" | "random" | "logger">;
}

export type Phase =
  /** Asking peers for the newest thing it signed. */
  | "recalling"
  /** Making the coin's keys, in epoch 0. */
  | "setup"
  | "catching-up"
  /** Following the order without signing units, because its disk lost something that it signed. */
  | "observing"
  | "ordering"
  /** It would order, but the bus fails, too few validators answer, or waiting work stands still. */
  | "stalled"
  /** It is no member yet. */
  | "joining"
  /** It has left the committee, and must go on running for now. */
  | "following"
  /** It has left, and is safe to stop. */
  | "retired"
  | "restarting"
  | "stopped";

export type Role =
  | "member"
  | "joining"
  /** Its number is of no use: the change was cancelled, or no member answers it any more. */
  | "unseated"
  | "leaving"
  | "retired";

export interface PeerStatus {
  readonly validator: number;
  /** `mismatch`: it runs another committee file or protocol version; `detail` says which. */
  readonly link: "up" | "silent" | "mismatch";
  readonly detail?: string;
  /** Since it was last heard; null if never. */
  readonly silentMs: number | null;
  /** The epoch and log length that it last claimed. */
  readonly epoch: number;
  readonly length: number;
  /** How many rounds its newest unit is below the top of this validator's DAG. */
  readonly lagRounds: number;
}

export interface Status {
  readonly validator: number;
  readonly network: string;
  /** The committee's hash. */
  readonly committee: Hash;
  readonly mode: Committee["mode"];
  readonly validators: number;
  /** The current members' numbers, ascending. */
  readonly members: readonly number[];
  /** There while a change of committee is being approved, or is under way. */
  readonly change?: ChangeStatus;
  /** The current epoch's. */
  readonly protocol: Protocol;
  /** Under protocol 1, those that it knows to consent to protocol 2. */
  readonly consents?: readonly number[];
  readonly state: Phase;
  /** Why it is not ordering, or how far it has come; absent while it is ordering. */
  readonly reason?: string;
  readonly epoch: number;
  /** The highest round in its DAG; 0 while that is empty. */
  readonly round: number;
  /** Entries in its log, and how many of them it can prove final. */
  readonly length: number;
  readonly certified: number;
  /** The first position that it keeps. */
  readonly first: number;
  /** What needs an operator's attention, although it does not stop the validator. */
  readonly warnings: readonly string[];
  readonly forkers: readonly number[];
  readonly bus: "connecting" | "up" | "down";
  readonly faults: readonly BusFault[];
  readonly holdsCoinShare: boolean;
  readonly queue: { readonly transactions: number; readonly bytes: number; readonly full: boolean };
  readonly peers: readonly PeerStatus[];
}

export interface SourceStatus {
  readonly name: string;
  readonly link: "up" | "silent";
  /** Its latest fault, while that lasts. */
  readonly detail?: string;
  /** How many blocks it last said that it can prove. */
  readonly blocks: number;
}

export interface FollowerStatus extends
  Pick<
    Status,
    | "network"
    | "committee"
    | "mode"
    | "validators"
    | "members"
    | "change"
    | "protocol"
    | "reason"
    | "epoch"
    | "length"
    | "certified"
    | "first"
    | "warnings"
    | "faults"
  > {
  readonly follower: string;
  readonly state:
    | "following"
    | Extract<Phase, "joining" | "catching-up" | "stalled" | "restarting" | "stopped">;
  readonly sources: readonly SourceStatus[];
}

/** Totals since the process started. */
export interface Counters {
  unitsCreated: number;
  unitsAdmitted: number;
  heads: number;
  /** Summed over heads: how far the DAG had grown above each when it was chosen. */
  headRounds: number;
  secrets: number;
  transactionsProposed: number;
  transactionsForwarded: number;
  transactionsOrdered: number;
  duplicatesDropped: number;
  bytesOrdered: number;
  blocksCopied: number;
  skips: number;
  envelopesSent: number;
  bytesSent: number;
  envelopesReceived: number;
  bytesReceived: number;
  messagesRejected: number;
  requestsOverBudget: number;
  flushes: number;
  restarts: number;
}

export interface LogEntry {
  readonly position: number;
  readonly id: Hash;
  readonly key: Uint8Array;
  readonly data: Uint8Array;
  /** Unix time. There is none under protocol 1, nor before the log has a first one. */
  readonly timeMs: number | undefined;
}

export interface Submission {
  /** Within the limits that `parsePayload` checks. */
  readonly payload: Payload;
  /** The validators that see these transactions too, this one included. One proposes each. */
  readonly sharedWith?: readonly number[];
  /**
   * A log length below which none of them can have been ordered. If that is further back than the
   * duplicate window, the ids on disk are searched as well. Never take it from outside.
   * If it is below the first id that is kept, those not found are set aside, and refused as `pruned`.
   */
  readonly since?: number;
  /** Keeps their order, by forwarding only the oldest. It is called once they are in the queue. */
  readonly inOrder?: () => void;
  /** They are from its queue on the bus, which it empties even after it has left the committee. */
  readonly isQueued?: boolean;
  /** Aborting ends the wait. The transactions stay queued. */
  readonly signal?: AbortSignal;
}

export type RefusalCode =
  | "too-large"
  | "queue-full"
  | "rate-limited"
  /** No such position or round, so far. */
  | "not-found"
  /** It is below the first position that is kept. */
  | "pruned"
  /** Not now: stopped, restarting, in setup, or the data is being fetched again. Try later. */
  | "unavailable";

/** A request that a validator will not serve, with the cause in its message. */
export class Refusal extends Error {
  override name = "Refusal";
  /** `first` goes with `pruned`: the first position that is kept. */
  constructor(readonly code: RefusalCode, message: string, readonly first?: number) {
    super(message);
  }
}

/**
 * What a validator and a follower both offer. Every method but `status`, `watch` and `stop` may throw,
 * or reject with, a `Refusal`.
 */
export interface LogHolder {
  /** The newest that it knows of. It is a new object after each handover. */
  readonly committee: Committee;
  /** As far as its log has come. */
  readonly standing: Standing;
  /** The root of the supervision tree. */
  readonly actor: AnyActorRef;
  readonly counters: Readonly<Counters>;
  /** Resolves after `stop`. Rejects when the disk fails or the restart limit is reached. */
  readonly stopped: Promise<void>;
  /** As in `Status`, but cheap to read. Every entry below `length` is flushed. */
  readonly length: number;
  readonly certified: number;
  readonly first: number;
  /** The newest of each that its log has reached. */
  readonly certificate: Certificate | undefined;
  readonly seal: Certificate | undefined;
  /** The first block that it keeps, beside block 0. */
  readonly firstHeight: number;
  stop(): void;
  status(): Status | FollowerStatus;
  /** Calls back after each burst of work, when all of it is flushed. Gives the way to stop that. */
  watch(listener: () => void): () => void;
  /** Resolves once the condition holds; it is tested now and whenever `watch` would call back. */
  until(condition: () => boolean, signal?: AbortSignal): Promise<void>;
  /** Up to `limit` entries; fewer when they pass about 4 MiB, and none at the end of the log. */
  entries(from: number, limit: number): LogEntry[];
  /** The position of an id within the duplicate window. */
  find(id: Hash): number | undefined;
  /**
   * These four need `first <= position < certified`, but a receipt reaches back to the first id that is
   * kept. Called together, they have one certificate.
   */
  proof(position: number): FinalityProof;
  receipt(position: number): Receipt;
  timeProof(position: number): TimeProof;
  /** Starts with the block that holds `position`. It fits one bus message, and about `limitBytes`. */
  segment(position: number, limitBytes?: number): Segment;
  /** As `segment`, by height, and below `end`. */
  blocks(height: number, end: number): Segment;
  /** Block 0 alone: without a dealer, the key boxes whose commitments sum to the group key. */
  setupSegment(): Segment;
  /** For skipping ahead: where a pruned log begins, and the headers and ids that it keeps below that. */
  logStart(): Start;
  windowPart(height: number, limitBytes?: number): WindowPart;
}

export interface Validator extends LogHolder {
  /** Its number. */
  readonly index: number;
  readonly role: Role;
  /** The members, and then its guests: all that the bus must reach. It is a new array when they change. */
  readonly seats: readonly Seat[];
  /** A length that the log is known to have, here or elsewhere. What is new will stand beyond it. */
  readonly knownLength: number;
  /** Whether `submit` would refuse for lack of room. */
  readonly full: boolean;
  /** It stands by for another process with its key, or has yet to hear whether there is one. */
  readonly mayHaveTwin: boolean;
  status(): Status;
  /** Resolves to each transaction's position, once all are in the log. */
  submit(submission: Submission): Promise<number[]>;
  /** Waits until its log is certified as far as it can have seen it ordered, and signs that. */
  vouch(question: Question, signal?: AbortSignal): Promise<Voucher>;
  /** Proposes a note until it counts or no longer can. Gives the cause if it cannot count now. */
  handIn(note: Note): string | undefined;
  /** A point of G2; `undefined` until setup is done. */
  groupKey(): Uint8Array | undefined;
  /** The threshold signature over `tossNonce` of that entry. */
  toss(position: number): Promise<{ id: Hash; signature: Uint8Array }>;
  /** The threshold signature over `timedNonce`. A round due within two seconds is waited for. */
  timedBeacon(round: number): Promise<Uint8Array>;
  /** The threshold signature over `sealedNonce` of a certified entry: its own, or one that is shown. */
  open(position: number, shown?: Shown): Promise<Uint8Array>;
  /** The first proof against each forker. */
  evidence(): readonly ForkProof[];
}
