import { concat, lengthOf } from "../../protocol/bytes.ts";
import { MemoryDisk, type MemoryFile } from "../../transport/memory/disk.ts";
import type { Random } from "./random.ts";

/** A disk writes a sector whole or not at all, and sectors in any order. */
const SECTOR_BYTES = 512;

export class PowerCut extends Error {}

export type Write = "append" | "overwrite" | "truncate" | "flush" | "replace" | "remove";

/** A disk whose machine can die at any call that writes. */
export class CrashingDisk extends MemoryDisk {
  /** The write that will not happen, counting from the next. */
  writesLeft: number = Infinity;
  /** Whether only flushes count. Just before one, a disk has the most to lose. */
  countsOnlyFlushes = false;
  /** How much of that write happens all the same, if it is an append. */
  tornShare = 0;
  /** Hears of each write once it has happened. */
  onWrite: ((write: Write, name: string) => void) | undefined;
  /** The flushed content of files that have been overwritten or cut since. */
  readonly #before = new Map<string, Uint8Array>();
  /** Files whose removal lasts only once the folder is flushed, as `replace` does. */
  readonly #removed = new Map<string, Uint8Array>();

  override append(name: string, parts: readonly Uint8Array[]): void {
    if (this.writesLeft === 0 && this.tornShare > 0) {
      super.append(name, [concat(parts).subarray(0, Math.floor(this.tornShare * lengthOf(parts)))]);
    }
    this.#write("append", name, () => super.append(name, parts));
  }

  override overwrite(name: string, offset: number, bytes: Uint8Array): void {
    this.#write("overwrite", name, () => {
      this.#remember(name, offset);
      super.overwrite(name, offset, bytes);
    });
  }

  override truncate(name: string, size: number): void {
    this.#write("truncate", name, () => {
      this.#remember(name, size);
      super.truncate(name, size);
    });
  }

  override flush(name: string): void {
    this.#write("flush", name, () => {
      this.#before.delete(name);
      super.flush(name);
    });
  }

  override replace(name: string, bytes: Uint8Array): void {
    this.#write("replace", name, () => {
      this.#before.delete(name);
      this.#removed.clear();
      super.replace(name, bytes);
    });
  }

  override remove(name: string): void {
    this.#write("remove", name, () => {
      if (this.files.has(name)) this.#removed.set(name, this.#flushedContent(name));
      this.#before.delete(name);
      super.remove(name);
    });
  }

  /** Of what was not flushed, each file keeps any length, and in that any of the sectors. */
  losePower(random: Pick<Random, "pick" | "between">): void {
    for (const [name, file] of this.files) {
      const old = this.#flushedContent(name);
      const changed = this.#before.has(name);
      if (!changed && file.size === old.length) continue;
      const kept = random.pick([0, 0, 1, 1, random.between(0, 1)]);
      const written = random.pick([0, 0.5, 0.8, 1, 1]);
      const buffer = new Uint8Array(old.length + Math.floor(kept * (file.size - old.length)));
      buffer.set(old.subarray(0, buffer.length));
      const first = changed ? 0 : old.length - old.length % SECTOR_BYTES;
      const end = Math.min(buffer.length, file.size);
      for (let at = first; at < end; at += SECTOR_BYTES) {
        if (random.between(0, 1) >= written) continue;
        buffer.set(file.buffer.subarray(at, Math.min(end, at + SECTOR_BYTES)), at);
      }
      Object.assign(file, fileOf(buffer));
    }
    for (const [name, bytes] of this.#removed) {
      if (!this.files.has(name) && random.pick([false, true])) this.files.set(name, fileOf(bytes));
    }
    this.writeBack();
  }

  /** As the system does in the background. */
  writeBack(): void {
    for (const file of this.files.values()) file.flushed = file.size;
    this.#before.clear();
    this.#removed.clear();
  }

  /** What is flushed and nothing else. It shares memory with this disk, so it is only for reading. */
  flushedView(): MemoryDisk {
    const view = new MemoryDisk();
    for (const name of this.list()) view.files.set(name, fileOf(this.#flushedContent(name)));
    return view;
  }

  copy(): CrashingDisk {
    const copy = new CrashingDisk();
    for (const name of this.list()) copy.replace(name, this.read(name, 0, this.size(name)));
    return copy;
  }

  #flushedContent(name: string): Uint8Array {
    const { buffer, flushed } = this.files.get(name)!;
    return this.#before.get(name) ?? buffer.subarray(0, flushed);
  }

  #remember(name: string, changedFrom: number): void {
    if (this.#before.has(name) || changedFrom >= (this.files.get(name)?.flushed ?? 0)) return;
    this.#before.set(name, this.#flushedContent(name).slice());
  }

  #write(write: Write, name: string, act: () => void): void {
    const counts = write === "flush" || !this.countsOnlyFlushes;
    if (counts && this.writesLeft-- <= 0) throw new PowerCut("the simulator cut the power");
    act();
    this.onWrite?.(write, name);
  }
}

function fileOf(buffer: Uint8Array): MemoryFile {
  return { buffer, size: buffer.length, flushed: buffer.length };
}
