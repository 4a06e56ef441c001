// Bytes within JSON.
import { base64 } from "@scure/base";
import { type Codec, decode, encode } from "../../protocol/codec.ts";
import { DecodeError } from "../../protocol/errors.ts";

export function pack<T>(codec: Codec<T>, value: T): string {
  return base64.encode(encode(codec, value));
}

export function unpack<T>(codec: Codec<T>, text: string): T {
  let bytes: Uint8Array;
  try {
    bytes = base64.decode(text);
  } catch {
    throw new DecodeError("a proof is not base64");
  }
  return decode(codec, bytes);
}
