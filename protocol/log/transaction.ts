// A transaction is encoded as: version (1), key length (2 bytes), data length (4), key, data.
// Its id is the SHA-256 of those bytes. A payload is such records side by side, so it moves from a
// client through a unit into the log without being encoded again.
import { HASH_BYTES, NO_BYTES } from "../bytes.ts";
import { type Committee, MAX_PAYLOAD_BYTES } from "../committee.ts";
import type { Crypto } from "../crypto.ts";
import { DecodeError } from "../errors.ts";

const VERSION = 1;
export const RECORD_HEAD_BYTES = 7;
export const MAX_KEY_BYTES = 256;
export const MAX_PAYLOAD_TRANSACTIONS = 8192;
/** The highest `maxTransactionBytes` that a committee can choose. */
export const MAX_TRANSACTION_BYTES: number = MAX_PAYLOAD_BYTES - RECORD_HEAD_BYTES - MAX_KEY_BYTES;
/** What a transaction weighs beyond its bytes, so that an epoch holds a bounded number of them. */
export const TRANSACTION_WEIGHT_BYTES = 128;

export interface Transaction {
  readonly key: Uint8Array;
  readonly data: Uint8Array;
}

/** A well-formed payload. Record i is `bytes` from `bounds[i]` to `bounds[i + 1]`. */
export interface Payload {
  readonly bytes: Uint8Array;
  readonly bounds: readonly number[];
}

/** A payload with its transactions' ids, side by side. */
export interface Identified extends Payload {
  readonly ids: Uint8Array;
}

export const NO_TRANSACTIONS: Identified = { bytes: NO_BYTES, bounds: [0], ids: NO_BYTES };

export function recordBytes({ key, data }: Transaction): number {
  return RECORD_HEAD_BYTES + key.length + data.length;
}

/** A key above the limit stands for its hash, so that no publisher's key is refused. */
export function fitKey(crypto: Crypto, key: Uint8Array): Uint8Array {
  return key.length > MAX_KEY_BYTES ? crypto.sha256([key]) : key;
}

export function writeRecord(
  bytes: Uint8Array,
  at: number,
  key: Uint8Array,
  data: Uint8Array,
): void {
  bytes[at] = VERSION;
  bytes[at + 1] = key.length >> 8;
  bytes[at + 2] = key.length;
  for (let i = 0; i < 4; i++) bytes[at + 3 + i] = data.length >> 24 - 8 * i;
  bytes.set(key, at + RECORD_HEAD_BYTES);
  bytes.set(data, at + RECORD_HEAD_BYTES + key.length);
}

export function encodePayload(transactions: readonly Transaction[]): Payload {
  const bounds = [0];
  let length = 0;
  for (const transaction of transactions) bounds.push(length += recordBytes(transaction));
  const bytes = new Uint8Array(length);
  transactions.forEach(({ key, data }, i) => writeRecord(bytes, bounds[i]!, key, data));
  return { bytes, bounds };
}

function keyLength(bytes: Uint8Array, at: number): number {
  return bytes[at + 1]! << 8 | bytes[at + 2]!;
}

export function parsePayload(
  { maxTransactionBytes }: Pick<Committee, "maxTransactionBytes">,
  bytes: Uint8Array,
): Payload {
  if (bytes.length > MAX_PAYLOAD_BYTES) {
    throw new DecodeError(`a payload is above the limit of ${MAX_PAYLOAD_BYTES} bytes`);
  }
  const bounds = [0];
  for (let at = 0; at < bytes.length; bounds.push(at)) {
    if (bounds.length > MAX_PAYLOAD_TRANSACTIONS) {
      throw new DecodeError(`a payload holds more than ${MAX_PAYLOAD_TRANSACTIONS} transactions`);
    }
    if (at + RECORD_HEAD_BYTES > bytes.length || bytes[at] !== VERSION) {
      throw new DecodeError("a payload holds something that is not a transaction");
    }
    const key = keyLength(bytes, at);
    const data = bytes[at + 3]! * 2 ** 24 +
      (bytes[at + 4]! << 16 | bytes[at + 5]! << 8 | bytes[at + 6]!);
    if (key > MAX_KEY_BYTES) {
      throw new DecodeError(`a key of ${key} bytes is above the limit of ${MAX_KEY_BYTES}`);
    }
    if (data > maxTransactionBytes) {
      throw new DecodeError(
        `a transaction of ${data} bytes is above the limit of ${maxTransactionBytes}`,
      );
    }
    at += RECORD_HEAD_BYTES + key + data;
    if (at > bytes.length) throw new DecodeError("a payload ends inside a transaction");
  }
  return { bytes, bounds };
}

export function countOf(payload: Payload): number {
  return payload.bounds.length - 1;
}

/** What a payload adds towards its epoch's `epochBytes`. */
export function weightOf(payload: Payload): number {
  return payload.bytes.length + countOf(payload) * TRANSACTION_WEIGHT_BYTES;
}

export function identify(crypto: Crypto, { bytes, bounds }: Payload): Identified {
  return { bytes, bounds, ids: crypto.sha256Each(bytes, bounds) };
}

export function idAt(ids: Uint8Array, index: number): Uint8Array {
  return ids.subarray(index * HASH_BYTES, (index + 1) * HASH_BYTES);
}

export function transactionAt({ bytes, bounds }: Payload, index: number): Transaction {
  const keyStart = bounds[index]! + RECORD_HEAD_BYTES;
  const dataStart = keyStart + keyLength(bytes, bounds[index]!);
  return {
    key: bytes.subarray(keyStart, dataStart),
    data: bytes.subarray(dataStart, bounds[index + 1]),
  };
}
