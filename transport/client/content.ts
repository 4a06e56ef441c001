import { type Hash, toHex, utf8 } from "../../protocol/bytes.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { ProofError } from "../../protocol/errors.ts";
import { encodePayload, fitKey } from "../../protocol/log/transaction.ts";
import type { Document } from "../documents/types.ts";
import type { Content } from "./api.ts";
import { AlephError } from "./errors.ts";

export function bytesOf(name: string, value: Uint8Array | string): Uint8Array {
  if (typeof value === "string") return utf8(value);
  if (value instanceof Uint8Array) return value;
  throw new AlephError("invalid", `${name} must be a string or a Uint8Array`);
}

export function idOf(crypto: Crypto, content: Content): Hash {
  const key = fitKey(crypto, bytesOf("key", content?.key));
  const data = bytesOf("data", content?.data);
  return toHex(crypto.sha256([encodePayload([{ key, data }]).bytes]));
}

/** Takes a verified document. */
export function checkAbout(document: Document, id: Hash): void {
  if (!("id" in document)) throw new ProofError("it is about no entry");
  if (document.id !== id) throw new ProofError("it is about an entry with another key or data");
}
