import * as fs from "node:fs";
import { dirname, join } from "node:path";
import type { Disk, Space } from "../../actors/ports.ts";
import { concat, KiB, NO_BYTES } from "../../protocol/bytes.ts";
import { flushFolder } from "./flush_folder.ts";

const MAX_OPEN_FILES = 64;
/** Below this size, a copy costs less than a second system call. */
const JOIN_BELOW_BYTES = 64 * KiB;
const DRAFT = ".draft";

export interface FileDisk extends Disk {
  close(): void;
}

interface OpenFile {
  readonly fd: number;
  size: number;
  /** Whether the folder is known to have been flushed since the file was made. */
  named: boolean;
  dirty: boolean;
}

function isMissing(error: unknown): boolean {
  return (error as { code?: string }).code === "ENOENT";
}

function writeAll(fd: number, bytes: Uint8Array, offset: number): void {
  for (let done = 0; done < bytes.length;) {
    done += fs.writeSync(fd, bytes, done, bytes.length - done, offset + done);
  }
}

function diskIn(dir: string, writable: boolean): FileDisk {
  const files = new Map<string, OpenFile>();
  let closed = false;

  function pathOf(name: string): string {
    if (closed) throw new Error(`${dir} is closed`);
    if (!/^\w[\w.-]*$/.test(name)) throw new Error(`"${name}" is not a plain file name`);
    return join(dir, name);
  }

  function forget(name: string): void {
    const file = files.get(name);
    files.delete(name);
    if (file) fs.closeSync(file.fd);
  }

  function open(name: string, flags: number): OpenFile {
    const fd = fs.openSync(pathOf(name), flags, 0o600);
    if (files.size >= MAX_OPEN_FILES) {
      const [oldest, { fd, dirty }] = files.entries().next().value!;
      // A failed write-back is reported only to a descriptor that was open at the time.
      if (dirty) fs.fdatasyncSync(fd);
      forget(oldest);
    }
    const file = { fd, size: fs.fstatSync(fd).size, named: false, dirty: false };
    files.set(name, file);
    return file;
  }

  function existing(name: string): OpenFile | undefined {
    try {
      return files.get(name) ?? open(name, writable ? fs.constants.O_RDWR : fs.constants.O_RDONLY);
    } catch (error) {
      if (isMissing(error)) return undefined;
      throw error;
    }
  }

  function mustBeWritable(): void {
    if (!writable) throw new Error(`${dir} is open for reading only`);
  }

  function forWriting(name: string): OpenFile {
    mustBeWritable();
    const file = files.get(name) ?? open(name, fs.constants.O_RDWR | fs.constants.O_CREAT);
    file.dirty = true;
    return file;
  }

  function write(file: OpenFile, offset: number, bytes: Uint8Array): void {
    writeAll(file.fd, bytes, offset);
    file.size = Math.max(file.size, offset + bytes.length);
  }

  return {
    list: () => fs.readdirSync(dir).filter((name) => !name.endsWith(DRAFT)),
    size: (name) => existing(name)?.size ?? 0,
    read(name, offset, length): Uint8Array {
      const file = existing(name);
      if (!file || offset >= file.size) return NO_BYTES;
      const bytes = new Uint8Array(Math.min(length, file.size - offset));
      for (let done = 0; done < bytes.length;) {
        const count = fs.readSync(file.fd, bytes, done, bytes.length - done, offset + done);
        if (count === 0) return bytes.subarray(0, done);
        done += count;
      }
      return bytes;
    },
    append(name, parts): void {
      const file = forWriting(name);
      let small: Uint8Array[] = [];
      for (const part of parts) {
        if (part.length < JOIN_BELOW_BYTES) {
          small.push(part);
          continue;
        }
        write(file, file.size, concat(small));
        write(file, file.size, part);
        small = [];
      }
      write(file, file.size, small.length === 1 ? small[0]! : concat(small));
    },
    overwrite: (name, offset, bytes) => write(forWriting(name), offset, bytes),
    truncate(name, size): void {
      const file = forWriting(name);
      fs.ftruncateSync(file.fd, size);
      file.size = size;
    },
    flush(name): void {
      const file = forWriting(name);
      fs.fdatasyncSync(file.fd);
      if (!file.named) flushFolder(dir);
      [file.named, file.dirty] = [true, false];
    },
    replace(name, bytes): void {
      mustBeWritable();
      const fd = fs.openSync(pathOf(name) + DRAFT, "w", 0o600);
      try {
        writeAll(fd, bytes, 0);
        fs.fdatasyncSync(fd);
      } finally {
        fs.closeSync(fd);
      }
      forget(name);
      fs.renameSync(pathOf(name) + DRAFT, pathOf(name));
      flushFolder(dir);
    },
    remove(name): void {
      mustBeWritable();
      forget(name);
      fs.rmSync(pathOf(name), { force: true });
    },
    close(): void {
      closed = true;
      for (const name of [...files.keys()]) forget(name);
    },
  };
}

/** Makes the folder if need be. It must be the folder's only writer. */
export function openDisk(dir: string): FileDisk {
  Deno.mkdirSync(dir, { recursive: true, mode: 0o700 });
  flushFolder(dirname(dir));
  return diskIn(dir, true);
}

/** `undefined` where the system cannot tell, or the process may not ask. */
export function spaceIn(dir: string): Space | undefined {
  // Asking without the permission would prompt the user of a program that embeds a validator.
  if (Deno.permissions.querySync({ name: "sys", kind: "statfs" }).state !== "granted") {
    return undefined;
  }
  try {
    const { bavail, blocks, bsize } = fs.statfsSync(dir);
    return blocks > 0 ? { freeBytes: bavail * bsize, totalBytes: blocks * bsize } : undefined;
  } catch {
    return undefined;
  }
}

/** Safe beside a running validator: each file keeps the size that it had when first read. */
export function openDiskForReading(dir: string): FileDisk {
  return diskIn(dir, false);
}
