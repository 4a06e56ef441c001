// A file of records. A frame is: length (4 bytes), the length masked (4), CRC-32 (4), the record.
import { lengthOf, MiB, viewOf } from "../../protocol/bytes.ts";
import { type Codec, decode } from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { Writer } from "../../protocol/cursor.ts";
import type { Disk } from "../ports.ts";
import { DamageError, File } from "./file.ts";

export const HEAD_BYTES = 12;
export const LENGTH_MASK = 0xa1e9f00d;
export const MAX_RECORD_BYTES: number = 2 * MiB;

export interface Frame<T> {
  readonly record: T;
  readonly offset: number;
  readonly end: number;
}

export function frameOf<T>(crypto: Crypto, codec: Codec<T>, record: T): Uint8Array[] {
  const writer = new Writer();
  codec.write(writer, record);
  const parts = writer.parts();
  const length = lengthOf(parts);
  const head = new Writer();
  for (const word of [length, length ^ LENGTH_MASK, crypto.crc32(parts)]) head.word(word);
  return [...head.parts(), ...parts];
}

/** The record of a file that holds one; `undefined` if that is missing or damaged. */
export function readFrame<T>(
  disk: Disk,
  name: string,
  crypto: Crypto,
  codec: Codec<T>,
): T | undefined {
  const [frame] = new Frames(new File(disk, name), crypto, codec).scan();
  return frame?.record;
}

function lengthAt(view: DataView, at: number): number | undefined {
  if (at + HEAD_BYTES > view.byteLength) return undefined;
  const length = view.getUint32(at);
  return length <= MAX_RECORD_BYTES && view.getInt32(at + 4) === (length ^ LENGTH_MASK)
    ? length
    : undefined;
}

export class Frames<T> {
  constructor(readonly file: File, readonly crypto: Crypto, readonly codec: Codec<T>) {}

  /** Gives the new frame's offset. */
  append(record: T): number {
    const offset = this.file.size;
    this.file.append(frameOf(this.crypto, this.codec, record));
    return offset;
  }

  read(offset: number): T {
    const bytes = this.#bytesAt(offset);
    if (!bytes) throw new DamageError(`${this.file.name} is damaged at byte ${offset}`);
    return decode(this.codec, bytes);
  }

  /** Every frame up to the first that is not whole. A whole one that does not decode throws. */
  *scan(offset: number = 0): Generator<Frame<T>> {
    for (let bytes; (bytes = this.#bytesAt(offset));) {
      const end = offset + HEAD_BYTES + bytes.length;
      yield { record: decode(this.codec, bytes), offset, end };
      offset = end;
    }
  }

  /** Where the first whole frame after the broken one at `offset` is, if there is one. */
  nextWhole(offset: number): number | undefined {
    const length = lengthAt(viewOf(this.file.read(offset, HEAD_BYTES)), 0);
    // Skip the broken record where its length is known: users' bytes may look like frames.
    let start = length === undefined ? offset + 1 : offset + HEAD_BYTES + length;
    for (; start < this.file.size; start += MiB) {
      const view = viewOf(this.file.read(start, MiB + HEAD_BYTES));
      for (let at = 0; at < view.byteLength; at++) {
        if (lengthAt(view, at) !== undefined && this.#bytesAt(start + at)) return start + at;
      }
    }
    return undefined;
  }

  #bytesAt(offset: number): Uint8Array | undefined {
    const head = viewOf(this.file.read(offset, HEAD_BYTES));
    const length = lengthAt(head, 0);
    if (length === undefined) return undefined;
    const bytes = this.file.read(offset + HEAD_BYTES, length);
    return bytes.length === length && this.crypto.crc32([bytes]) === head.getUint32(8)
      ? bytes
      : undefined;
  }
}
