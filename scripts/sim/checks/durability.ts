import { PiecedDisk } from "../../../actors/store/pieces.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { isNewer, NOTHING_SIGNED, type Stamp } from "../../../protocol/wire/stamp.ts";
import type { CrashingDisk } from "../crashing_disk.ts";

interface Shown {
  readonly length: number;
  readonly stamp: Stamp;
}

/** What a validator has shown the world, it must still have at every later start. */
export class Durability {
  readonly #shown = new WeakMap<CrashingDisk, Shown>();
  /** For disks that have rotted, where the last block ends that is still whole. */
  readonly #intactBytes = new WeakMap<CrashingDisk, number>();

  /** After a burst. */
  note(disk: CrashingDisk, { store, journal }: ValidatorState): void {
    this.#shown.set(disk, { length: store.flushed.length, stamp: journal.stamp });
  }

  /** Rot may shorten a log for a while. It excuses neither cutting good blocks nor signing again. */
  noteRot(disk: CrashingDisk, intactBytes: number): void {
    this.#intactBytes.set(disk, intactBytes);
  }

  /** At a start. Gives what is lost. `isExcused` says that the disk may have been tampered with. */
  check(disk: CrashingDisk, state: ValidatorState, isExcused: boolean): string | undefined {
    const { length, stamp } = this.#shown.get(disk) ?? { length: 0, stamp: NOTHING_SIGNED };
    const intactBytes = this.#intactBytes.get(disk);
    if (isExcused && intactBytes === undefined) return undefined;
    if (isNewer(stamp, state.journal.stamp) && state.journal.maySign) {
      return "has lost something that it signed, and is ready to sign it again";
    }
    if (intactBytes !== undefined) {
      const lost = intactBytes - new PiecedDisk(disk).size("log.blocks");
      return lost > 0 ? `has cut ${lost} bytes off its log, with good blocks in them` : undefined;
    }
    return state.log.length < length
      ? `had ${length} entries, and starts with ${state.log.length}`
      : undefined;
  }
}
