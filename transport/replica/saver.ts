import type { SnapshotStore } from "./api.ts";

/** Making snapshots takes no more than about a tenth of the thread, however large the state. */
const REST_FACTOR = 9;

/** Saves a snapshot some time after each change, one at a time. A failed save is tried again. */
export class Saver {
  #isDirty = false;
  #isClosed = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #saving: Promise<void> | undefined;
  #tookMs = 0;

  constructor(
    readonly store: SnapshotStore,
    readonly snapshot: () => string,
    readonly everyMs: number,
    readonly onError: (error: unknown) => void,
  ) {}

  changed(): void {
    this.#isDirty = true;
    if (this.#timer !== undefined || this.#saving || this.#isClosed) return;
    const delayMs = Math.min(2 ** 31 - 1, Math.max(this.everyMs, REST_FACTOR * this.#tookMs));
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#saving = this.#save().catch(this.onError).finally(() => {
        this.#saving = undefined;
        if (this.#isDirty) this.changed();
      });
    }, delayMs);
  }

  /** It rejects if the last save fails. */
  async close(savesLast: boolean): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    await this.#saving;
    if (savesLast && this.#isDirty) await this.#save();
  }

  async #save(): Promise<void> {
    const startMs = performance.now();
    try {
      const text = this.snapshot();
      [this.#isDirty, this.#tookMs] = [false, performance.now() - startMs];
      await this.store.save(text);
    } catch (error) {
      this.#isDirty = true;
      throw error;
    }
  }
}
