import { ed25519 } from "@noble/curves/ed25519.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { type Hash, HASH_BYTES, toHex } from "./bytes.ts";
import { Writer } from "./cursor.ts";

export const SIGNATURE_BYTES = 64;

export type Sign = (message: Uint8Array) => Uint8Array;

/** The fast, synchronous cryptography. A host may supply native code that gives equal results. */
export interface Crypto {
  /** SHA-256 of the parts, joined. */
  sha256(parts: readonly Uint8Array[]): Uint8Array;
  /** The same, in hex. */
  hash(parts: readonly Uint8Array[]): Hash;
  /** SHA-256 of each slice `bounds[i]` to `bounds[i + 1]`, side by side in one array. */
  sha256Each(bytes: Uint8Array, bounds: readonly number[]): Uint8Array;
  /** CRC-32 (IEEE) of the parts, joined. It guards against disks, not against liars. */
  crc32(parts: readonly Uint8Array[]): number;
  /** Ed25519 with a 32-byte secret key. */
  signer(secretKey: Uint8Array): Sign;
  /** Ed25519 by the rules of ZIP-215. */
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
}

/** A Merkle node: the hash of a prefix byte and then these hashes. */
export function hashUnder(crypto: Crypto, prefix: number, hashes: readonly Hash[]): Hash {
  const writer = new Writer();
  writer.byte(prefix);
  for (const hash of hashes) writer.hex(hash);
  return crypto.hash(writer.parts());
}

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
  return value;
});

/** The reference, which runs anywhere. */
export const portableCrypto: Crypto = {
  sha256(parts): Uint8Array {
    const state = sha256.create();
    for (const part of parts) state.update(part);
    return state.digest();
  },
  hash: (parts) => toHex(portableCrypto.sha256(parts)),
  sha256Each(bytes, bounds): Uint8Array {
    const digests = new Uint8Array((bounds.length - 1) * HASH_BYTES);
    for (let i = 1; i < bounds.length; i++) {
      digests.set(sha256(bytes.subarray(bounds[i - 1], bounds[i])), (i - 1) * HASH_BYTES);
    }
    return digests;
  },
  crc32(parts): number {
    let crc = -1;
    for (const part of parts) {
      for (let i = 0; i < part.length; i++) crc = CRC_TABLE[(crc ^ part[i]!) & 255]! ^ (crc >>> 8);
    }
    return ~crc >>> 0;
  },
  signer: (secretKey) => (message) => ed25519.sign(message, secretKey),
  verify(publicKey, message, signature): boolean {
    try {
      return ed25519.verify(signature, message, publicKey, { zip215: true });
    } catch {
      return false;
    }
  },
};
