// All that validators say to each other.
import { SCALAR_BYTES } from "../beacon/curve.ts";
import { type Complaint, complaintCodec, type KeyBox, keyBoxCodec } from "../beacon/key_box.ts";
import {
  type Delivery,
  deliveryCodec,
  type Instance,
  instanceCodec,
} from "../broadcast/instance.ts";
import { type Shard, shardCodec } from "../broadcast/shards.ts";
import type { Hash } from "../bytes.ts";
import { handoverCodec } from "../change/handover.ts";
import { type Note, noteCodec } from "../change/note.ts";
import * as c from "../codec.ts";
import {
  G1_BYTES,
  type Handover,
  indexCodec,
  MAX_PAYLOAD_BYTES,
  MAX_VALIDATORS,
  type Protocol,
} from "../committee.ts";
import { type Alert, alertCodec, type ForkProof, forkProofCodec } from "../dag/fork.ts";
import { type ChainLink, chainLinkCodec } from "../dag/pledged_chain.ts";
import { parentHashesCodec, type UncheckedUnit, unitCodec } from "../dag/unit.ts";
import { type Block, blockCodec } from "../log/block.ts";
import type { Certificate, Checkpoint } from "../log/certificate.ts";
import { certificateCodec, checkpointCodec } from "../log/checkpoint.ts";
import { MAX_SEGMENT_BLOCKS, type Segment, segmentCodec } from "../log/proof.ts";
import { type Start, startCodec, type WindowPart, windowPartCodec } from "../log/start.ts";
import { type Shown, shownCodec } from "../sealed/shown.ts";
import { signatureCodec } from "../signing.ts";
import { timeCodec } from "../time.ts";
import { stampOf, type StampProof, stampProofCodec } from "./stamp.ts";

export const MAX_WANTED = 64;
export const NONCE_BYTES = 16;

/** Names a secret: its round and, in setup, the dealers of its MultiCoin. */
export interface SecretId {
  readonly round: number;
  readonly dealers: readonly number[];
}

export interface ChainSummary {
  readonly length: number;
  /** Its highest unit, which shows a fork that lengths alone would hide. */
  readonly top: Hash | undefined;
  readonly banned: boolean;
}

/** What a validator has of an epoch. The answer is what it lacks. */
export interface Summary {
  readonly height: number;
  readonly chains: readonly ChainSummary[];
  readonly alerts: readonly { readonly sender: number; readonly forker: number }[];
  readonly wantedSecrets: readonly SecretId[];
  /** Units that the peer has held for less than this are taken to be on their way. */
  readonly minAgeMs: number;
}

export type BroadcastStep =
  | { type: "propose"; shard: Shard }
  | { type: "prevote"; shard: Shard }
  | { type: "commit"; root: Hash; signature: Uint8Array }
  /** Says what has arrived, so that the others send again what has not. */
  | {
    type: "wantSteps";
    proposed: boolean;
    prevoters: readonly number[];
    committers: readonly number[];
  };

export type EpochMessage =
  | {
    type: "unit";
    unit: UncheckedUnit;
    parents: readonly Hash[] | undefined;
    delivery: Delivery | undefined;
  }
  | { type: "summary"; summary: Summary }
  /** The answer to a summary was cut short. */
  | { type: "more" }
  | { type: "wantUnits"; hashes: readonly Hash[] }
  /** Asks for a unit's link and those of its creator's units below it. */
  | { type: "wantLinks"; hash: Hash; count: number }
  | { type: "links"; links: readonly ChainLink[] }
  | { type: "secret"; id: SecretId; signature: Uint8Array }
  | { type: "fork"; proof: ForkProof }
  | { type: "alert"; sender: number; alert: Alert; delivery: Delivery }
  | { type: "broadcast"; instance: Instance; step: BroadcastStep };

/** A log entry by its position, a round of the timed beacon, or the identity of a sealed entry. */
export interface TossSubject {
  readonly kind: "entry" | "timed" | "sealed";
  readonly number: number;
}

/** Where a validator stands in closing an epoch that too many observe. */
export interface ClosingClaim {
  readonly epoch: number;
  /** It observes, and its operator has agreed. */
  readonly asks: boolean;
  /** It has promised to order no more in this epoch. */
  readonly frozen: boolean;
  /** Before it froze it had ordered the epoch to its end, and found that protocol 2 follows. */
  readonly upgrades: boolean;
  /** Its whole log, unless that is empty. */
  readonly log: Checkpoint | undefined;
  /** The highest certificate that it knows of, which may be beyond its log. */
  readonly certifiedBlocks: number;
  /** In setup, its part of the coin's keys. */
  readonly box: KeyBox | undefined;
}

/** For what is of no use under another committee, and is no lie either. */
interface OfCommittee {
  /** That committee's. It is absent for the genesis committee. */
  readonly ordinal?: number | undefined;
}

export function ofCommittee(ordinal: number): OfCommittee {
  return ordinal > 0 ? { ordinal } : {};
}

export type Message =
  | { type: "epoch"; protocol: Protocol; epoch: number; message: EpochMessage }
  /** A `signsFrom` above the current epoch asks the others to bring it to its end. */
  | { type: "status"; epoch: number; length: number; certifiedBlocks: number; signsFrom: number }
  | ({ type: "checkpoint"; checkpoint: Checkpoint; signature: Uint8Array } & OfCommittee)
  | { type: "certificate"; certificate: Certificate }
  | { type: "wantBlocks"; height: number; single: boolean }
  /** As `wantBlocks`, but for none from `end` on, which are being asked of another peer. */
  | { type: "wantRange"; height: number; end: number }
  | { type: "segment"; segment: Segment; last: boolean }
  /** Transactions that were not in the sender's log when that had `since` entries. */
  | { type: "forward"; since: number; payload: Uint8Array }
  | { type: "recall"; nonce: Uint8Array }
  | {
    type: "recalled";
    nonce: Uint8Array;
    stampProof: StampProof | undefined;
    seal: Certificate | undefined;
  }
  | ({ type: "wantShare"; subject: TossSubject } & OfCommittee)
  | ({ type: "share"; subject: TossSubject; share: Uint8Array } & OfCommittee)
  | { type: "closing"; claim: ClosingClaim }
  /** The next blocks of the sender's log, for a frozen peer with a shorter one. */
  | { type: "uncertified"; blocks: readonly Block[] }
  /** Goes with the heartbeat under protocol 2, so that a clock that is far off can be noticed. */
  | { type: "clock"; clockMs: number }
  /** The sender keeps no block below this height. It proves its start if it holds a seal over that. */
  | { type: "pruned"; height: number; start: Start | undefined }
  | { type: "wantWindow"; height: number }
  | { type: "window"; part: WindowPart }
  | { type: "wantFirstBlock" }
  | { type: "firstBlock"; block: Block }
  | { type: "note"; note: Note }
  | { type: "handover"; handover: Handover }
  /** The sender's key is bad in one of the boxes that hold that committee's shares. */
  | { type: "complaint"; ordinal: number; dealer: number; complaint: Complaint }
  /** The answer: the sender's own key from that box. */
  | { type: "boxKey"; ordinal: number; dealer: number; key: Uint8Array }
  /** As `wantShare` for a sealed entry, to a peer whose log may not have it. */
  | { type: "shown"; ordinal: number; shown: Shown };

const FIRST_TYPES: ReadonlySet<Message["type"]> = new Set([
  "status",
  "checkpoint",
  "certificate",
  "wantBlocks",
  "segment",
  "forward",
  "recall",
  "recalled",
  "wantShare",
  "share",
]);

/** The first wire version that has this message. */
export function versionOf(message: Message): number {
  if (message.type === "epoch") return message.protocol;
  if (message.type === "recalled" && message.stampProof) {
    return stampOf(message.stampProof).protocol;
  }
  if ("subject" in message && message.subject.kind === "sealed") return 2;
  return FIRST_TYPES.has(message.type) && !("ordinal" in message && message.ordinal) ? 1 : 2;
}

/** Messages of these types, as a peer's. */
export type From<M extends { type: string }, T extends M["type"]> = Extract<M, { type: T }> & {
  from: number;
};

const indicesCodec = c.list(indexCodec, MAX_VALIDATORS);
const subjectCodec = c.struct<TossSubject>({
  kind: c.oneOf("entry", "timed", "sealed"),
  number: c.natural,
});
export const secretIdCodec: c.Codec<SecretId> = c.struct<SecretId>({
  round: c.u32,
  dealers: indicesCodec,
});

const summaryCodec = c.struct<Summary>({
  height: c.u32,
  chains: c.list(
    c.struct<ChainSummary>({ length: c.u32, top: c.optional(c.hash), banned: c.flag }),
    MAX_VALIDATORS,
  ),
  alerts: c.list(c.struct({ sender: indexCodec, forker: indexCodec }), MAX_VALIDATORS ** 2),
  wantedSecrets: c.list(secretIdCodec, MAX_WANTED),
  minAgeMs: c.u32,
});

const stepCodec = c.union<BroadcastStep>({
  propose: { shard: shardCodec },
  prevote: { shard: shardCodec },
  commit: { root: c.hash, signature: signatureCodec },
  wantSteps: { proposed: c.flag, prevoters: indicesCodec, committers: indicesCodec },
});

const epochMessageCodec = c.union<EpochMessage>({
  unit: {
    unit: unitCodec,
    parents: c.optional(parentHashesCodec),
    delivery: c.optional(deliveryCodec),
  },
  summary: { summary: summaryCodec },
  more: {},
  wantUnits: { hashes: c.list(c.hash, MAX_WANTED) },
  wantLinks: { hash: c.hash, count: c.uint(MAX_WANTED) },
  links: { links: c.list(chainLinkCodec, MAX_WANTED) },
  secret: { id: secretIdCodec, signature: c.fixed(G1_BYTES) },
  fork: { proof: forkProofCodec },
  alert: { sender: indexCodec, alert: alertCodec, delivery: deliveryCodec },
  broadcast: { instance: instanceCodec, step: stepCodec },
});

type Reused = Extract<Message, { type: "checkpoint" | "wantShare" | "share" }>;
type Plain<M> = M extends unknown ? Omit<M, "ordinal"> : never;

const reusedFields = {
  checkpoint: { checkpoint: checkpointCodec, signature: signatureCodec },
  wantShare: { subject: subjectCodec },
  share: { subject: subjectCodec, share: c.fixed(G1_BYTES) },
};

/** An epoch's messages have a tag for each protocol, and a later committee's go under one of their own. */
type Tagged =
  | Exclude<Message, { type: "epoch" | Reused["type"] }>
  | Plain<Reused>
  | { type: "later"; ordinal: number; message: Plain<Reused> }
  | { type: "epoch1"; epoch: number; message: EpochMessage }
  | { type: "epoch2"; epoch: number; message: EpochMessage };

const taggedCodec = c.union<Tagged>({
  epoch1: { epoch: c.u32, message: epochMessageCodec },
  status: { epoch: c.u32, length: c.natural, certifiedBlocks: c.natural, signsFrom: c.u32 },
  checkpoint: reusedFields.checkpoint,
  certificate: { certificate: certificateCodec },
  wantBlocks: { height: c.natural, single: c.flag },
  segment: { segment: segmentCodec, last: c.flag },
  forward: { since: c.natural, payload: c.bytes(MAX_PAYLOAD_BYTES) },
  recall: { nonce: c.fixed(NONCE_BYTES) },
  recalled: {
    nonce: c.fixed(NONCE_BYTES),
    stampProof: c.optional(stampProofCodec),
    seal: c.optional(certificateCodec),
  },
  wantShare: reusedFields.wantShare,
  share: reusedFields.share,
  closing: {
    claim: c.struct<ClosingClaim>({
      epoch: c.u32,
      asks: c.flag,
      frozen: c.flag,
      upgrades: c.flag,
      log: c.optional(checkpointCodec),
      certifiedBlocks: c.natural,
      box: c.optional(keyBoxCodec),
    }),
  },
  uncertified: { blocks: c.list(blockCodec, MAX_SEGMENT_BLOCKS) },
  epoch2: { epoch: c.u32, message: epochMessageCodec },
  wantRange: { height: c.natural, end: c.natural },
  clock: { clockMs: timeCodec },
  pruned: { height: c.natural, start: c.optional(startCodec) },
  wantWindow: { height: c.natural },
  window: { part: windowPartCodec },
  wantFirstBlock: {},
  firstBlock: { block: blockCodec },
  later: {
    ordinal: c.mapped(c.u32, (below) => below + 1, (ordinal) => ordinal - 1),
    message: c.union<Plain<Reused>>(reusedFields),
  },
  note: { note: noteCodec },
  handover: { handover: handoverCodec },
  complaint: { ordinal: c.u32, dealer: indexCodec, complaint: complaintCodec },
  boxKey: { ordinal: c.u32, dealer: indexCodec, key: c.fixed(SCALAR_BYTES) },
  shown: { ordinal: c.u32, shown: shownCodec },
});

export const messageCodec: c.Codec<Message> = c.mapped(
  taggedCodec,
  (tagged): Message => {
    if (tagged.type === "later") return { ...tagged.message, ordinal: tagged.ordinal };
    if (tagged.type !== "epoch1" && tagged.type !== "epoch2") return tagged;
    const { type, epoch, message } = tagged;
    return { type: "epoch", protocol: type === "epoch1" ? 1 : 2, epoch, message };
  },
  (outer): Tagged => {
    if (outer.type === "checkpoint" || outer.type === "wantShare" || outer.type === "share") {
      return outer.ordinal ? { type: "later", ordinal: outer.ordinal, message: outer } : outer;
    }
    if (outer.type !== "epoch") return outer;
    const { protocol, epoch, message } = outer;
    return { type: protocol === 1 ? "epoch1" : "epoch2", epoch, message };
  },
);
