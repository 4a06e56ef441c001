// A bus message: version, committee hash, a signed label, the messages, and their attachments.
// A new unit that travels alone has no label. Its own signature shows as much, and checking
// signatures is the largest cost of a round.
import { concat, type Hash, lengthOf, MiB } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee, Seat } from "../committee.ts";
import { Reader, Writer } from "../cursor.ts";
import { creatorOf, protocolOf, type UncheckedUnit, type UnitHeader } from "../dag/unit.ts";
import { DecodeError, ProofError } from "../errors.ts";
import type { Signer } from "../signing.ts";
import { type Message, messageCodec, versionOf } from "./messages.ts";
import {
  isAuthentic,
  labelHash,
  type SignedLabel,
  signedLabelCodec,
  type Stamp,
  type StampProof,
  stampProofOf,
} from "./stamp.ts";

/** The newest. An envelope goes under the oldest version that has its messages and its stamp. */
export const WIRE_VERSION = 2;
export const MAX_ENVELOPE_MESSAGES = 1024;
/** More than the longest head. */
export const ENVELOPE_HEAD_BYTES = 256;

/** An envelope that nobody has checked. */
export interface Envelope {
  readonly version: number;
  readonly committee: Hash;
  readonly label: SignedLabel | undefined;
  readonly body: Uint8Array;
  /** The label does not cover these. Whoever reads a message checks its attachments. */
  readonly attached: Uint8Array;
}

/** In pieces, so that a payload is not copied before the envelope is. */
export interface EncodedMessage {
  readonly body: readonly Uint8Array[];
  readonly attached: readonly Uint8Array[];
  /** Absent for 1. */
  readonly version?: number;
  /** The unit whose signature covers all of it already, if there is one. */
  readonly unit?: UnitHeader | undefined;
}

const headCodec = c.struct({
  committee: c.hash,
  label: c.optional(signedLabelCodec),
  bodyBytes: c.uint(MiB),
});

function plainUnitIn(outer: Message): UncheckedUnit | undefined {
  if (outer.type !== "epoch" || outer.message.type !== "unit") return undefined;
  const { unit, parents, delivery } = outer.message;
  return !parents && !delivery && unit.header.epoch === outer.epoch &&
      protocolOf(unit.header) === outer.protocol
    ? unit
    : undefined;
}

export function encodeMessage(message: Message): EncodedMessage {
  const attached: Uint8Array[] = [];
  const writer = new Writer(attached);
  messageCodec.write(writer, message);
  const unit = plainUnitIn(message)?.header;
  return { body: writer.parts(), attached, version: versionOf(message), unit };
}

export function sealEnvelope(
  committee: Committee,
  signer: Signer,
  { recipient, stamp }: { recipient: number | undefined; stamp: Stamp },
  messages: readonly EncodedMessage[],
): Uint8Array {
  const [body, attached]: [Uint8Array[], Uint8Array[]] = [[], []];
  for (const message of messages) {
    body.push(...message.body);
    attached.push(...message.attached);
  }
  let label: SignedLabel | undefined;
  const alone = messages.length === 1 && messages[0]!.unit;
  if (!alone || creatorOf(committee, alone) !== signer.index) {
    const unsigned = {
      sender: signer.index,
      recipient,
      stamp,
      bodyDigest: committee.crypto.hash(body),
    };
    label = { ...unsigned, signature: signer.sign(labelHash(committee, unsigned)) };
  }
  const head = new Writer();
  const oldest: number = label?.stamp.protocol ?? 1;
  head.byte(messages.reduce((newest, { version = 1 }) => Math.max(newest, version), oldest));
  headCodec.write(head, { committee: committee.hash, label, bodyBytes: lengthOf(body) });
  return concat([...head.parts(), ...body, ...attached]);
}

/** Cheap: it does no cryptography. */
export function readEnvelope(bytes: Uint8Array): Envelope {
  const reader = new Reader(bytes);
  const version = reader.byte();
  if (version < 1 || version > WIRE_VERSION) {
    throw new c.VersionError("a message", version, WIRE_VERSION);
  }
  const { committee, label, bodyBytes } = headCodec.read(reader);
  if (bodyBytes > reader.remaining) throw new DecodeError("an envelope ends too early");
  const end = reader.offset + bodyBytes;
  return {
    version,
    committee,
    label,
    body: bytes.subarray(reader.offset, end),
    attached: bytes.subarray(end),
  };
}

/** The messages, whoever wrote them. */
export function messagesOf(
  { version, label, body, attached }: Envelope,
  limit: number = MAX_ENVELOPE_MESSAGES,
): Message[] {
  const messages: Message[] = [];
  const reader = new Reader(body, new Reader(attached));
  while (reader.remaining > 0) {
    if (messages.length === limit) {
      throw new DecodeError("an envelope holds too many messages");
    }
    messages.push(messageCodec.read(reader));
  }
  if (reader.attached!.remaining > 0) throw new DecodeError("bytes follow the last attachment");
  const oldest: number = label?.stamp.protocol ?? 1;
  if (messages.reduce((newest, it) => Math.max(newest, versionOf(it)), oldest) !== version) {
    throw new DecodeError("an envelope has another version than its messages");
  }
  return messages;
}

/** The messages, and the sender's signature that vouches for them. */
export function openEnvelope(
  committee: Committee,
  sender: Seat,
  envelope: Envelope,
): { messages: Message[]; proof: StampProof } {
  const { label, body } = envelope;
  if (label) {
    const proof = { type: "label", ...label } as const;
    if (
      committee.crypto.hash([body]) === label.bodyDigest && isAuthentic(committee, sender, proof)
    ) {
      return { messages: messagesOf(envelope), proof };
    }
  } else {
    const messages = messagesOf(envelope, 1);
    const unit = messages[0] && plainUnitIn(messages[0]);
    const proof = unit && stampProofOf(unit);
    if (proof && isAuthentic(committee, sender, proof)) return { messages, proof };
  }
  throw new ProofError("an envelope is not signed by its sender");
}
