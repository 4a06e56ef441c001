import type { Disk } from "../../actors/ports.ts";

export interface MemoryFile {
  buffer: Uint8Array;
  size: number;
  /** How much of it a crash would leave. */
  flushed: number;
}

export class MemoryDisk implements Disk {
  readonly files: Map<string, MemoryFile> = new Map();

  list(): string[] {
    return [...this.files.keys()];
  }

  size(name: string): number {
    return this.files.get(name)?.size ?? 0;
  }

  read(name: string, offset: number, length: number): Uint8Array {
    const file = this.files.get(name);
    return file
      ? file.buffer.slice(offset, Math.min(file.size, offset + length))
      : new Uint8Array();
  }

  append(name: string, parts: readonly Uint8Array[]): void {
    let file = this.files.get(name);
    if (!file) this.files.set(name, file = { buffer: new Uint8Array(), size: 0, flushed: 0 });
    for (const part of parts) {
      if (file.size + part.length > file.buffer.length) {
        const grown = new Uint8Array(2 * (file.size + part.length));
        grown.set(file.buffer.subarray(0, file.size));
        file.buffer = grown;
      }
      file.buffer.set(part, file.size);
      file.size += part.length;
    }
  }

  overwrite(name: string, offset: number, bytes: Uint8Array): void {
    this.files.get(name)!.buffer.set(bytes, offset);
  }

  truncate(name: string, size: number): void {
    const file = this.files.get(name)!;
    file.size = Math.min(file.size, size);
    file.flushed = Math.min(file.flushed, size);
  }

  flush(name: string): void {
    const file = this.files.get(name);
    if (file) file.flushed = file.size;
  }

  replace(name: string, bytes: Uint8Array): void {
    this.files.set(name, { buffer: bytes.slice(), size: bytes.length, flushed: bytes.length });
  }

  remove(name: string): void {
    this.files.delete(name);
  }
}
