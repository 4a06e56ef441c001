import { MiB } from "../../protocol/bytes.ts";
import type { Logger, Space } from "../ports.ts";

const LOW_BYTES = 2048 * MiB;
const LOW_SHARE = 0.1;
const LOOK_EVERY_BEATS = 5;
const WARN_EVERY_BEATS = 600;

/** Looks at how much of the disk is free. It only ever warns. */
export class SpaceWatch {
  /** As last seen, if the host can tell. */
  space: Space | undefined;
  #beats = 0;
  #beatsLow = 0;

  constructor(
    readonly measure: (() => Space | undefined) | undefined,
    readonly prunes: boolean,
    readonly logger: Logger,
  ) {
    this.space = measure?.();
  }

  get isLow(): boolean {
    if (!this.space) return false;
    const { freeBytes, totalBytes } = this.space;
    return freeBytes < Math.min(totalBytes / 2, Math.max(LOW_BYTES, LOW_SHARE * totalBytes));
  }

  get warning(): string | undefined {
    if (!this.isLow) return undefined;
    return `its disk has ${Math.floor(this.space!.freeBytes / MiB)} MiB free, and it stops when ` +
      `that is full: ${this.#remedy}`;
  }

  /** Once a second. */
  beat(): void {
    if (++this.#beats % LOOK_EVERY_BEATS === 0) this.space = this.measure?.();
    this.#beatsLow = this.isLow ? this.#beatsLow + 1 : 0;
    if (this.#beatsLow % WARN_EVERY_BEATS !== 1) return;
    this.logger("warn", `the disk is nearly full: ${this.#remedy}`, { ...this.space });
  }

  get #remedy(): string {
    return `make room, or restart with ${this.prunes ? "a lower --retain" : "--retain"}`;
  }
}
