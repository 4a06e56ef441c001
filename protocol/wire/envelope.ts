// A bus message: version, committee hash, a signed label, then messages side by side.
import { concat, type Hash } from "../bytes.ts";
import * as c from "../codec.ts";
import type { Committee, Signer } from "../committee.ts";
import { Reader, Writer } from "../cursor.ts";
import { DecodeError, ProofError } from "../errors.ts";
import { type Message, messageCodec } from "./messages.ts";
import { isAuthentic, labelHash, type SignedStamp, signedStampCodec, type Stamp } from "./stamp.ts";

export const WIRE_VERSION = 1;
export const MAX_ENVELOPE_MESSAGES = 1024;
/** More than the longest head. */
export const ENVELOPE_HEAD_BYTES = 256;

/** An envelope that nobody has checked. */
export interface Envelope {
  readonly committee: Hash;
  readonly label: SignedStamp;
  readonly body: Uint8Array;
}

const headCodec = c.versioned(
  "a message",
  WIRE_VERSION,
  c.struct<Omit<Envelope, "body">>({ committee: c.hash, label: signedStampCodec }),
);

/** In pieces, so that a payload is not copied before the envelope is. */
export function messageParts(message: Message): Uint8Array[] {
  const writer = new Writer();
  messageCodec.write(writer, message);
  return writer.parts();
}

export function sealEnvelope(
  committee: Committee,
  signer: Signer,
  { recipient, stamp }: { recipient: number | undefined; stamp: Stamp },
  body: readonly Uint8Array[],
): Uint8Array {
  const bodyDigest = committee.crypto.hash(body);
  const unsigned = { sender: signer.index, recipient, stamp, bodyDigest };
  const label = { ...unsigned, signature: signer.sign(labelHash(committee, unsigned)) };
  return concat([c.encode(headCodec, { committee: committee.hash, label }), ...body]);
}

/** Cheap: it does no cryptography. */
export function readEnvelope(bytes: Uint8Array): Envelope {
  const reader = new Reader(bytes);
  const head = headCodec.read(reader);
  return { ...head, body: bytes.subarray(reader.offset) };
}

export function openEnvelope(committee: Committee, { label, body }: Envelope): Message[] {
  if (
    committee.crypto.hash([body]) !== label.bodyDigest || !isAuthentic(committee, label)
  ) {
    throw new ProofError("an envelope is not signed by its sender");
  }
  const messages: Message[] = [];
  for (const reader = new Reader(body); reader.remaining > 0;) {
    if (messages.length === MAX_ENVELOPE_MESSAGES) {
      throw new DecodeError("an envelope holds too many messages");
    }
    messages.push(messageCodec.read(reader));
  }
  return messages;
}
