import { concat, KiB } from "../../protocol/bytes.ts";
import type { Disk } from "../ports.ts";

const BUFFER_BYTES = 256 * KiB;
const BUFFER_PARTS = 512;

/** Stored bytes fail their checksum. */
export class DamageError extends Error {
  override name = "DamageError";
}

/** A file that is written at its end, and gathers small writes. */
export class File {
  size: number;
  #written: number;
  /** The size on disk. It is above `size` while a rewound file is written again. */
  #stored: number;
  #buffer: Uint8Array[] = [];

  constructor(
    readonly disk: Disk,
    readonly name: string,
    readonly bufferBytes: number = BUFFER_BYTES,
  ) {
    this.size = this.#written = this.#stored = disk.size(name);
  }

  append(parts: readonly Uint8Array[]): void {
    for (const part of parts) {
      this.#buffer.push(part);
      this.size += part.length;
    }
    if (this.size - this.#written >= this.bufferBytes || this.#buffer.length >= BUFFER_PARTS) {
      this.write();
    }
  }

  read(offset: number, length: number): Uint8Array {
    if (offset + length > this.#written) this.write();
    return this.disk.read(this.name, offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  /** Moves the end within what is stored. What lies beyond stays on disk until it is written over. */
  seek(size: number): void {
    this.write();
    this.size = this.#written = Math.min(size, this.#stored);
  }

  /** Goes on at an offset, even if that leaves a hole. Only a file in pieces can. */
  leap(size: number): void {
    this.write();
    this.size = this.#written = size;
    this.#stored = Math.max(this.#stored, size);
  }

  /** Drops all from `size` on, durably. */
  cut(size: number): void {
    this.seek(size);
    if (this.#stored === this.size) return;
    this.disk.truncate(this.name, this.#stored = this.size);
    this.disk.flush(this.name);
  }

  /** Hands the buffer to the system: enough to outlive the process, not the machine. */
  write(): void {
    if (this.#buffer.length === 0) return;
    const over = this.#stored - this.#written;
    if (this.#written > this.disk.size(this.name)) {
      this.disk.overwrite(this.name, this.#written, concat(this.#buffer));
    } else if (over > 0) {
      const bytes = concat(this.#buffer);
      this.disk.overwrite(this.name, this.#written, bytes.subarray(0, over));
      if (bytes.length > over) this.disk.append(this.name, [bytes.subarray(over)]);
    } else this.disk.append(this.name, this.#buffer);
    this.#buffer = [];
    this.#written = this.size;
    this.#stored = Math.max(this.#stored, this.size);
  }

  flush(): void {
    this.write();
    if (this.#stored > 0) this.disk.flush(this.name);
  }
}
