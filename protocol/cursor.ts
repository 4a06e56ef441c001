import { concat } from "./bytes.ts";
import { DecodeError } from "./errors.ts";

/** Longer byte strings are kept by reference until the end, so a payload is copied once. */
const INLINE_BYTES = 256;

/** Collects the bytes of an encoding. */
export class Writer {
  #parts: Uint8Array[] = [];
  #buffer = new Uint8Array(2 * INLINE_BYTES);
  #start = 0;
  #end = 0;

  byte(value: number): void {
    this.#reserve(1);
    this.#buffer[this.#end++] = value;
  }

  raw(bytes: Uint8Array): void {
    if (bytes.length > INLINE_BYTES) {
      this.#cut();
      this.#parts.push(bytes);
      return;
    }
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  parts(): Uint8Array[] {
    this.#cut();
    return this.#parts;
  }

  finish(): Uint8Array {
    return concat(this.parts());
  }

  #cut(): void {
    if (this.#end > this.#start) this.#parts.push(this.#buffer.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }

  #reserve(length: number): void {
    if (this.#end + length <= this.#buffer.length) return;
    this.#cut();
    this.#buffer = new Uint8Array(8 * INLINE_BYTES);
    this.#start = this.#end = 0;
  }
}

/** Walks through an encoding, and refuses to pass its end. */
export class Reader {
  readonly #bytes: Uint8Array;
  offset = 0;

  constructor(bytes: Uint8Array) {
    // A Node Buffer's slice() does not copy.
    this.#bytes = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  get remaining(): number {
    return this.#bytes.length - this.offset;
  }

  byte(): number {
    if (this.remaining < 1) throw new DecodeError("the input ends too early");
    return this.#bytes[this.offset++]!;
  }

  /** Copies a field unless it is most of the input: a small field must not pin a large buffer. */
  raw(length: number): Uint8Array {
    if (this.remaining < length) throw new DecodeError("the input ends too early");
    const start = this.offset;
    this.offset += length;
    return 2 * length > this.#bytes.length
      ? this.#bytes.subarray(start, this.offset)
      : this.#bytes.slice(start, this.offset);
  }
}
