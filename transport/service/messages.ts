// What a client asks a validator, and the answers. Neither side trusts the other.
import type { Tip } from "../../actors/fetch/log_source.ts";
import { type Hash, KiB, MiB } from "../../protocol/bytes.ts";
import { handoverCodec } from "../../protocol/change/handover.ts";
import * as c from "../../protocol/codec.ts";
import {
  G1_BYTES,
  type Handover,
  MAX_PAYLOAD_BYTES,
  type Protocol,
  protocolCodec,
} from "../../protocol/committee.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { certificateCodec } from "../../protocol/log/checkpoint.ts";
import {
  type FinalityProof,
  finalityProofCodec,
  type Receipt,
  receiptCodec,
  type Segment,
  segmentCodec,
} from "../../protocol/log/proof.ts";
import {
  type Start,
  startCodec,
  type WindowPart,
  windowPartCodec,
} from "../../protocol/log/start.ts";
import { type TimeProof, timeProofCodec } from "../../protocol/log/time_proof.ts";
import { MAX_PAYLOAD_TRANSACTIONS } from "../../protocol/log/transaction.ts";
import type { Question, Voucher } from "../../protocol/log/voucher.ts";
import { type Shown, shownCodec } from "../../protocol/sealed/shown.ts";
import { signatureCodec } from "../../protocol/signing.ts";

export const MAX_RECEIPTS = 128;
export const MAX_HANDOVERS = 32;
export const MAX_REASON_CHARACTERS = 256;
/** How long a validator holds a `head` query before it answers that nothing is new. */
export const POLL_MS = 4000;
/** How long it holds a `vouch` query before it gives up. */
export const VOUCH_MS = 20_000;

export type ClientQuery =
  /** No earlier sending of these transactions can have been ordered below position `floor`. */
  | { type: "submit"; floor: number; payload: Uint8Array }
  /** Of the blocks that hold these positions, as many as fit. */
  | { type: "receipts"; from: number; to: number }
  /** The newest certificate, once it covers `length` entries. */
  | { type: "head"; length: number }
  | { type: "read"; position: number }
  | { type: "proof"; position: number }
  | { type: "toss"; position: number }
  /** As `read`, but no more than about `bytes`, or one block. The first release refuses it. */
  | { type: "readSome"; position: number; bytes: number }
  /** As `submit`, but in order, behind the payload whose `turn` is `after`. Also refused by it. */
  | {
    type: "submitInTurn";
    floor: number;
    payload: Uint8Array;
    turn: Hash;
    after: Hash | undefined;
  }
  /** For that validator's voucher, which a follower fetches. The first release refuses it. */
  | { type: "vouch"; validator: number } & Question
  /** For the key to a sealed entry. A validator that has pruned the entry must be shown it. */
  | { type: "open"; position: number; shown: Shown | undefined }
  | { type: "protocol" }
  /** The rest are for followers. This one waits until so many blocks are certified. */
  | { type: "tip"; blocks: number }
  /** From `height` and below `end`, as many as fit. */
  | { type: "blocks"; height: number; end: number }
  | { type: "start" }
  | { type: "window"; height: number }
  /** It waits a few seconds for a handover that the asker lacks. */
  | { type: "handovers" };

export type SubmitQuery = Extract<ClientQuery, { type: "submit" | "submitInTurn" }>;

export function isSubmit(query: ClientQuery): query is SubmitQuery {
  return query.type === "submit" || query.type === "submitInTurn";
}

export type VouchQuery = Extract<ClientQuery, { type: "vouch" }>;

export interface Request {
  readonly committee: Hash;
  readonly query: ClientQuery;
  /**
   * Absent in version 1. Version 2 has the same queries, and may also be answered `pruned`,
   * `timedSegment` or `handovers`. The first release refuses it as `mismatch`.
   */
  readonly version?: 2 | undefined;
  /** In version 2: how many handovers the asker knows. The default is 0. */
  readonly ordinal?: number | undefined;
}

const REFUSALS = [
  "mismatch",
  "bad-request",
  "too-large",
  "queue-full",
  "rate-limited",
  "not-found",
  "unavailable",
] as const;

export type RefusalName = typeof REFUSALS[number];

export type Answer =
  | { type: "refused"; code: RefusalName; reason: string }
  | { type: "ordered"; positions: readonly number[]; receipts: readonly Receipt[] }
  /** Not queued: `floor` is too far back for the duplicate window to rule out a repeat. */
  | { type: "stale"; certificate: Certificate }
  | { type: "receipts"; receipts: readonly Receipt[] }
  | { type: "head"; certificate: Certificate | undefined }
  | { type: "segment"; segment: Segment }
  /** A proof or a toss, as the JSON that `verify` takes. */
  | { type: "document"; json: string }
  /** With the time of its first block. Where the two do not fit one answer, `segment` is sent. */
  | { type: "timedSegment"; segment: Segment; time: TimeProof }
  /** `first` is the first position that the validator keeps. */
  | { type: "pruned"; first: number }
  /** Also the answer to `blocks` where those are pruned. */
  | { type: "tip" } & Tip
  | { type: "start"; start: Start }
  | { type: "window"; part: WindowPart }
  | { type: "vouched" } & Voucher
  /** In the place of a voucher, where the id that was asked for is in the log. */
  | { type: "found"; proof: FinalityProof }
  /** The group's signature on the entry's identity. */
  | { type: "opened"; signature: Uint8Array }
  | { type: "protocol"; protocol: Protocol }
  /**
   * The next that the asker lacks, in the place of any answer. Where they came while a submission was
   * open, `outcome` is its encoded answer. Without that, the submission was not looked at.
   */
  | { type: "handovers"; handovers: readonly Handover[]; outcome: Uint8Array | undefined };

const receipts = c.list(receiptCodec, MAX_RECEIPTS);

const requestFields = c.struct<Pick<Request, "committee" | "query">>({
  committee: c.hash,
  query: c.union<ClientQuery>({
    submit: { floor: c.natural, payload: c.bytes(MAX_PAYLOAD_BYTES) },
    receipts: { from: c.natural, to: c.natural },
    head: { length: c.natural },
    read: { position: c.natural },
    proof: { position: c.natural },
    toss: { position: c.natural },
    readSome: { position: c.natural, bytes: c.natural },
    submitInTurn: {
      floor: c.natural,
      payload: c.bytes(MAX_PAYLOAD_BYTES),
      turn: c.hash,
      after: c.optional(c.hash),
    },
    tip: { blocks: c.natural },
    blocks: { height: c.natural, end: c.natural },
    start: {},
    window: { height: c.natural },
    vouch: { validator: c.u32, nonce: c.hash, id: c.optional(c.hash) },
    handovers: {},
    open: { position: c.natural, shown: c.optional(shownCodec) },
    protocol: {},
  }),
});

const laterRequest = c.mapped(
  c.struct({ fields: requestFields, ordinal: c.u32 }),
  ({ fields, ordinal }): Request => ({ ...fields, version: 2, ordinal }),
  (request) => ({ fields: request, ordinal: request.ordinal ?? 0 }),
);

export const requestCodec: c.Codec<Request> = {
  read: c.versions<Request>("a client's request", requestFields, laterRequest).read,
  write(writer, request): void {
    writer.byte(request.version ?? 1);
    (request.version ? laterRequest : requestFields).write(writer, request);
  },
};

export const answerCodec: c.Codec<Answer> = c.versioned(
  "a validator's answer",
  1,
  c.union<Answer>({
    refused: { code: c.oneOf(...REFUSALS), reason: c.text(3 * MAX_REASON_CHARACTERS) },
    ordered: { positions: c.list(c.natural, MAX_PAYLOAD_TRANSACTIONS), receipts },
    stale: { certificate: certificateCodec },
    receipts: { receipts },
    head: { certificate: c.optional(certificateCodec) },
    segment: { segment: segmentCodec },
    // A proof with the largest batch block in it takes under 700 KiB.
    document: { json: c.text(800 * KiB) },
    timedSegment: { segment: segmentCodec, time: timeProofCodec },
    pruned: { first: c.natural },
    tip: {
      certificate: c.optional(certificateCodec),
      seal: c.optional(certificateCodec),
      firstHeight: c.natural,
    },
    start: { start: startCodec },
    window: { part: windowPartCodec },
    vouched: { certificate: c.optional(certificateCodec), signature: signatureCodec },
    found: { proof: finalityProofCodec },
    handovers: {
      handovers: c.list(handoverCodec, MAX_HANDOVERS),
      outcome: c.optional(c.bytes(MiB)),
    },
    opened: { signature: c.fixed(G1_BYTES) },
    protocol: { protocol: protocolCodec },
  }),
);
