// What an epoch's journal holds.
import {
  type Delivery,
  deliveryCodec,
  type Instance,
  instanceCodec,
} from "../../protocol/broadcast/instance.ts";
import { type Shard, shardCodec } from "../../protocol/broadcast/shards.ts";
import type { Hash } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import {
  G1_BYTES,
  indexCodec,
  numberCodec,
  type Protocol,
  protocolCodec,
} from "../../protocol/committee.ts";
import { type Alert, alertCodec } from "../../protocol/dag/fork.ts";
import { type ChainLink, chainLinkCodec } from "../../protocol/dag/pledged_chain.ts";
import { parentHashesCodec, type UncheckedUnit, unitCodec } from "../../protocol/dag/unit.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { certificateCodec } from "../../protocol/log/checkpoint.ts";
import { type SecretId, secretIdCodec } from "../../protocol/wire/messages.ts";
import {
  type Stamp,
  stampCodec,
  type StampProof,
  stampProofCodec,
} from "../../protocol/wire/stamp.ts";

export type JournalRecord =
  /** How much this validator has signed, and the first epoch in which it may sign again. */
  | { type: "ownStamp"; stamp: Stamp; signsFrom: number }
  /** How much a peer has signed. */
  | { type: "stampProof"; proof: StampProof }
  | { type: "certificate"; certificate: Certificate }
  | { type: "unit"; unit: UncheckedUnit; parents: readonly Hash[]; delivery: Delivery | undefined }
  /** An own unit's broadcast has terminated. */
  | { type: "delivered"; hash: Hash; delivery: Delivery }
  | { type: "secret"; id: SecretId; signature: Uint8Array }
  /** A fork has been seen. The alert is this validator's own. */
  | { type: "ban"; alert: Alert }
  | { type: "alert"; sender: number; alert: Alert; delivery: Delivery }
  | { type: "prevote"; instance: Instance; shard: Shard }
  | { type: "commit"; instance: Instance; root: Hash }
  /** A verified step down a chain that an alert pledges. */
  | { type: "link"; link: ChainLink }
  /** This validator orders no more than these blocks, so that all can agree where the epoch closes. */
  | { type: "frozen"; blocks: number; upgrades: boolean }
  /** The epoch runs this protocol. Without the record it runs protocol 1. */
  | { type: "protocol"; protocol: Protocol }
  /** As `stampProof`, for a unit whose creator's rank is not its number. */
  | { type: "stampProofOf"; author: number; proof: StampProof };

export interface JournalEntry {
  /** Whether this validator's signature goes out on the strength of it. */
  readonly binding: boolean;
  readonly record: JournalRecord;
}

const entryCodec = c.struct<JournalEntry>({
  binding: c.flag,
  record: c.union<JournalRecord>({
    ownStamp: { stamp: stampCodec, signsFrom: c.u32 },
    stampProof: { proof: stampProofCodec },
    certificate: { certificate: certificateCodec },
    unit: { unit: unitCodec, parents: parentHashesCodec, delivery: c.optional(deliveryCodec) },
    delivered: { hash: c.hash, delivery: deliveryCodec },
    secret: { id: secretIdCodec, signature: c.fixed(G1_BYTES) },
    ban: { alert: alertCodec },
    alert: { sender: indexCodec, alert: alertCodec, delivery: deliveryCodec },
    prevote: { instance: instanceCodec, shard: shardCodec },
    commit: { instance: instanceCodec, root: c.hash },
    link: { link: chainLinkCodec },
    frozen: { blocks: c.natural, upgrades: c.flag },
    protocol: { protocol: protocolCodec },
    stampProofOf: { author: numberCodec, proof: stampProofCodec },
  }),
});

/** Version 2 only adds to what version 1 can hold. */
export const journalEntryCodec: c.Codec<JournalEntry> = c.versions(
  "a journal record",
  entryCodec,
  entryCodec,
);

/** The one that a `stampProof` record is kept for. */
export function namedIn(proof: StampProof): number {
  return proof.type === "label" ? proof.sender : proof.header.creator;
}

export function stampRecordOf(author: number, proof: StampProof): JournalRecord {
  return namedIn(proof) === author
    ? { type: "stampProof", proof }
    : { type: "stampProofOf", author, proof };
}
