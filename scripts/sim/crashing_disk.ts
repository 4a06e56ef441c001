import { MemoryDisk } from "../../transport/memory_disk.ts";
import type { Random } from "./random.ts";

export class PowerCut extends Error {}

/** A disk whose machine can lose power between any two writes. */
export class CrashingDisk extends MemoryDisk {
  /** The write that will not happen, counting from the next. */
  writesLeft: number = Infinity;

  override append(name: string, parts: readonly Uint8Array[]): void {
    this.#count();
    super.append(name, parts);
  }

  override flush(name: string): void {
    this.#count();
    super.flush(name);
  }

  override replace(name: string, bytes: Uint8Array): void {
    this.#count();
    super.replace(name, bytes);
  }

  override remove(name: string): void {
    this.#count();
    super.remove(name);
  }

  /** Each file keeps all, none or a torn part of what was not flushed. */
  losePower(random: Random): void {
    for (const file of this.files.values()) {
      const kept = random.pick([0, 0, 1, random.between(0, 1)]);
      file.size = file.flushed += Math.floor(kept * (file.size - file.flushed));
    }
  }

  /** As the system does in the background. */
  writeBack(): void {
    for (const file of this.files.values()) file.flushed = file.size;
  }

  copy(): CrashingDisk {
    const copy = new CrashingDisk();
    for (const name of this.list()) copy.replace(name, this.read(name, 0, this.size(name)));
    return copy;
  }

  #count(): void {
    if (this.writesLeft-- <= 0) throw new PowerCut("the simulator cut the power");
  }
}
