// A sealed transaction's data: PREFIX, a one-time Ed25519 key, an ephemeral key in G2, the ciphertext,
// and the one-time key's signature. Only the ciphertext's length varies, so there is one encoding.
//
// The decryption key is the group's signature on the identity: the network and the one-time key. That
// key signs all the other bytes and the transaction's key, once, and is forgotten. So no other
// transaction is sealed to the same identity, and nothing but this one's own place in the log can have
// it opened. A copy with any change is not sealed at all.
//
// No flag marks a transaction as sealed. It is so if `readSealed` says so, which depends on the network,
// its key and its data alone. Whatever merely looks sealed is a plain transaction.
import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesOfHash, concat, equalBytes, utf8 } from "../bytes.ts";
import * as c from "../codec.ts";
import { type Committee, G2_BYTES, MAX_PAYLOAD_BYTES } from "../committee.ts";
import { SIGNATURE_BYTES } from "../crypto.ts";
import { DecodeError, unlessInvalid } from "../errors.ts";
import type { Transaction } from "../log/transaction.ts";
import { digest, signatureCodec } from "../signing.ts";

const PREFIX = utf8("aleph-sealed/1\n");
const KEY_BYTES = 32;
const TAG_BYTES = 16;
/** What sealing adds to a transaction's data. */
export const SEALING_BYTES: number = PREFIX.length + KEY_BYTES + G2_BYTES + TAG_BYTES +
  SIGNATURE_BYTES;

export interface Sealed {
  readonly oneTimeKey: Uint8Array;
  /** It is yet to be checked, which takes the coin's curve. */
  readonly ephemeralKey: Uint8Array;
  /** With its tag. */
  readonly ciphertext: Uint8Array;
  readonly signature: Uint8Array;
}

/** It reads to the end of the data. */
export const sealedCodec: c.Codec<Sealed> = {
  write(writer, { oneTimeKey, ephemeralKey, ciphertext, signature }): void {
    for (const part of [PREFIX, oneTimeKey, ephemeralKey, ciphertext]) writer.raw(part);
    signatureCodec.write(writer, signature);
  },
  read(reader): Sealed {
    if (reader.remaining < SEALING_BYTES || !equalBytes(reader.raw(PREFIX.length), PREFIX)) {
      throw new DecodeError("the data is not sealed");
    }
    return {
      oneTimeKey: reader.raw(KEY_BYTES),
      ephemeralKey: reader.raw(G2_BYTES),
      ciphertext: reader.raw(reader.remaining - SIGNATURE_BYTES),
      signature: signatureCodec.read(reader),
    };
  },
};

const signedCodec = c.list(c.bytes(MAX_PAYLOAD_BYTES), 2);

function signedHash(
  committee: Committee,
  key: Uint8Array,
  { oneTimeKey, ephemeralKey, ciphertext }: Omit<Sealed, "signature">,
): Uint8Array {
  const before = concat([PREFIX, oneTimeKey, ephemeralKey, ciphertext]);
  return bytesOfHash(digest(committee, "sealed", signedCodec, [key, before], 2));
}

/** Anyone can sign for a key of small order, so its identity would be nobody's own. */
function isOwnedKey(key: Uint8Array): boolean {
  try {
    return !ed25519.Point.fromBytes(key, false).isSmallOrder();
  } catch {
    return false;
  }
}

/** The data of a transaction with this key. */
export function writeSealed(
  committee: Committee,
  key: Uint8Array,
  parts: Omit<Sealed, "signature">,
  oneTimeSecret: Uint8Array,
): Uint8Array {
  const signature = committee.crypto.signer(oneTimeSecret)(signedHash(committee, key, parts));
  return c.encode(sealedCodec, { ...parts, signature });
}

/**
 * `undefined` unless the signature holds. ZIP-215 leaves no case open, so all readers agree, and it
 * refuses an unreduced scalar, so a stranger cannot make a second signature from the first.
 */
export function readSealed(committee: Committee, { key, data }: Transaction): Sealed | undefined {
  const sealed = unlessInvalid(() => c.decode(sealedCodec, data));
  if (!sealed || !isOwnedKey(sealed.oneTimeKey)) return undefined;
  const hash = signedHash(committee, key, sealed);
  return committee.crypto.verify(sealed.oneTimeKey, hash, sealed.signature) ? sealed : undefined;
}
