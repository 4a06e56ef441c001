import {
  createHash,
  createPrivateKey,
  createPublicKey,
  hash,
  type KeyObject,
  sign,
  verify,
} from "node:crypto";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { ed25519 } from "@noble/curves/ed25519.js";
import { fromHex, HASH_BYTES, toHex } from "../protocol/bytes.ts";
import { type Crypto, portableCrypto, SIGNATURE_BYTES } from "../protocol/crypto.ts";

/** DER, up to where the key's 32 bytes begin. */
const SECRET_KEY_HEAD = fromHex("302e020100300506032b657004220420");
const PUBLIC_KEY_HEAD = fromHex("302a300506032b6570032100");
const CACHED_KEYS = 256;

const publicKeys = new Map<string, KeyObject>();

function publicKeyOf(bytes: Uint8Array): KeyObject {
  const hex = toHex(bytes);
  let key = publicKeys.get(hex);
  if (key) return key;
  // Throws on what the reference would not decode.
  ed25519.Point.fromBytes(bytes, true);
  key = createPublicKey({
    key: Buffer.concat([PUBLIC_KEY_HEAD, bytes]),
    format: "der",
    type: "spki",
  });
  if (publicKeys.size >= CACHED_KEYS) publicKeys.clear();
  publicKeys.set(hex, key);
  return key;
}

/** A digest as hex costs a quarter of one as a `Buffer`, for inputs of a transaction's size. */
function setFromHex(target: Uint8Array, offset: number, hex: string): Uint8Array {
  for (let i = 0; i < HASH_BYTES; i++) {
    const high = hex.charCodeAt(2 * i);
    const low = hex.charCodeAt(2 * i + 1);
    target[offset + i] = ((high & 15) + 9 * (high >> 6)) << 4 | (low & 15) + 9 * (low >> 6);
  }
  return target;
}

function isNativelyValid(key: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    return signature.length === SIGNATURE_BYTES &&
      verify(null, message, publicKeyOf(key), signature);
  } catch {
    return false;
  }
}

/** The runtime's own code, with the same results as `portableCrypto`. */
export const nativeCrypto: Crypto = {
  sha256(parts): Uint8Array {
    const state = createHash("sha256");
    for (const part of parts) state.update(part);
    return setFromHex(new Uint8Array(HASH_BYTES), 0, state.digest("hex"));
  },
  sha256Each(bytes, bounds): Uint8Array {
    const digests = new Uint8Array((bounds.length - 1) * HASH_BYTES);
    for (let i = 1; i < bounds.length; i++) {
      const hex = hash("sha256", bytes.subarray(bounds[i - 1], bounds[i]));
      setFromHex(digests, (i - 1) * HASH_BYTES, hex);
    }
    return digests;
  },
  // Given an empty buffer, zlib may answer with its initial value.
  crc32: (parts) => parts.reduce((crc, part) => part.length > 0 ? crc32(part, crc) : crc, 0),
  signer(secretKey): (message: Uint8Array) => Uint8Array {
    const der = Buffer.concat([SECRET_KEY_HEAD, secretKey]);
    const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
    return (message) => new Uint8Array(sign(null, message, key));
  },
  // The native rules are stricter than ZIP-215, so only their "valid" is the last word.
  verify: (publicKey, message, signature) =>
    isNativelyValid(publicKey, message, signature) ||
    portableCrypto.verify(publicKey, message, signature),
};
