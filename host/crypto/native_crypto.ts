import { createPrivateKey, createPublicKey, hash, type KeyObject, sign, verify } from "node:crypto";
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { ed25519 } from "@noble/curves/ed25519.js";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import {
  bytesOfHash,
  concat,
  fromHex,
  type Hash,
  HASH_BYTES,
  lengthOf,
  MiB,
  toHex,
} from "../../protocol/bytes.ts";
import { type Crypto, portableCrypto, SIGNATURE_BYTES } from "../../protocol/crypto.ts";
import { sha256InLanes } from "./sha256_lanes.ts";

/** DER, up to where the key's 32 bytes begin. */
const SECRET_KEY_HEAD = fromHex("302e020100300506032b657004220420");
const PUBLIC_KEY_HEAD = fromHex("302a300506032b6570032100");
const CACHED_KEYS = 256;

/** Joining parts here is cheaper than making a hash object for them. */
const scratch = new Uint8Array(MiB);
const publicKeys = new BoundedMap<string, KeyObject>(CACHED_KEYS);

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
  publicKeys.set(hex, key);
  return key;
}

/** A digest as hex costs a quarter of one as a `Buffer`, for inputs of a transaction's size. */
function hashParts(parts: readonly Uint8Array[]): Hash {
  if (parts.length === 1) return hash("sha256", parts[0]!);
  const length = lengthOf(parts);
  if (length > scratch.length) return hash("sha256", concat(parts));
  parts.reduce((at, part) => (scratch.set(part, at), at + part.length), 0);
  return hash("sha256", scratch.subarray(0, length));
}

export function hashSingly(bytes: Uint8Array, bounds: readonly number[]): Uint8Array {
  const digests = new Uint8Array((bounds.length - 1) * HASH_BYTES);
  for (let i = 1; i < bounds.length; i++) {
    bytesOfHash(
      hash("sha256", bytes.subarray(bounds[i - 1], bounds[i])),
      digests,
      (i - 1) * HASH_BYTES,
    );
  }
  return digests;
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
  hash: hashParts,
  sha256: (parts) => bytesOfHash(hashParts(parts)),
  sha256Each: (bytes, bounds) => sha256InLanes(bytes, bounds) ?? hashSingly(bytes, bounds),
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
