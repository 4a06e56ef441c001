import { ed25519 } from "@noble/curves/ed25519.js";
import { fromHex, toHex } from "../../protocol/bytes.ts";
import { AlephError } from "../client/errors.ts";

export function secretKeyOf(key: Uint8Array | string): Uint8Array {
  if (key instanceof Uint8Array && key.length === 32) return key;
  if (typeof key === "string" && /^[0-9a-f]{64}$/i.test(key.trim())) return fromHex(key.trim());
  throw new AlephError("invalid", "a secret key is 32 bytes, or 64 hex digits");
}

export function publicKeyOf(secretKey: Uint8Array | string): string {
  return toHex(ed25519.getPublicKey(secretKeyOf(secretKey)));
}
