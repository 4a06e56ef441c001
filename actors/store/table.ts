import { range, viewOf } from "../../protocol/bytes.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { Writer } from "../../protocol/cursor.ts";
import { DamageError, type File } from "./file.ts";

const CRC_BYTES = 4;

/** A file of rows of one size, each followed by its CRC-32. */
export class Table {
  readonly stride: number;

  constructor(readonly file: File, readonly crypto: Crypto, readonly rowBytes: number) {
    this.stride = rowBytes + CRC_BYTES;
  }

  get rows(): number {
    return Math.floor(this.file.size / this.stride);
  }

  append(row: Uint8Array): void {
    const writer = new Writer();
    writer.raw(row);
    writer.word(this.crypto.crc32([row]));
    this.file.append(writer.parts());
  }

  read(first: number, count: number): Uint8Array[] {
    const bytes = this.file.read(first * this.stride, count * this.stride);
    const view = viewOf(bytes);
    return range(count).map((i) => {
      const end = i * this.stride + this.rowBytes;
      const row = bytes.subarray(i * this.stride, end);
      if (end + CRC_BYTES > bytes.length || this.crypto.crc32([row]) !== view.getUint32(end)) {
        throw new DamageError(`${this.file.name} is damaged at row ${first + i}`);
      }
      return row;
    });
  }

  seek(rows: number): void {
    this.file.leap(rows * this.stride);
  }
}
