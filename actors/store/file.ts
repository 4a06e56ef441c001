import { KiB } from "../../protocol/bytes.ts";
import type { Disk } from "../ports.ts";

const BUFFER_BYTES = 256 * KiB;
const BUFFER_PARTS = 512;

/** Stored bytes fail their checksum. */
export class DamageError extends Error {
  override name = "DamageError";
}

/** An append-only file that gathers small writes. */
export class File {
  size: number;
  #written: number;
  #buffer: Uint8Array[] = [];

  constructor(readonly disk: Disk, readonly name: string) {
    this.size = this.#written = disk.size(name);
  }

  append(parts: readonly Uint8Array[]): void {
    for (const part of parts) {
      this.#buffer.push(part);
      this.size += part.length;
    }
    if (this.size - this.#written >= BUFFER_BYTES || this.#buffer.length >= BUFFER_PARTS) {
      this.write();
    }
  }

  read(offset: number, length: number): Uint8Array {
    if (offset + length > this.#written) this.write();
    return this.disk.read(this.name, offset, Math.max(0, Math.min(length, this.size - offset)));
  }

  truncate(size: number): void {
    this.write();
    if (size >= this.size) return;
    this.disk.truncate(this.name, size);
    this.size = this.#written = size;
  }

  /** Hands the buffer to the system: enough to outlive the process, not the machine. */
  write(): void {
    if (this.#buffer.length === 0) return;
    this.disk.append(this.name, this.#buffer);
    this.#buffer = [];
    this.#written = this.size;
  }

  flush(): void {
    this.write();
    if (this.size > 0) this.disk.flush(this.name);
  }
}
