import { readBase } from "../../../actors/store/base.ts";
import { storedBlockCodec } from "../../../actors/store/blocks_file.ts";
import { DamageError, File } from "../../../actors/store/file.ts";
import { Frames } from "../../../actors/store/frames.ts";
import { LogIndex } from "../../../actors/store/log_index.ts";
import { PiecedDisk, wholeNameOf } from "../../../actors/store/pieces.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { HASH_BYTES } from "../../../protocol/bytes.ts";
import type { Crypto } from "../../../protocol/crypto.ts";
import type { CrashingDisk, Write } from "../crashing_disk.ts";
import type { Machine } from "../world.ts";

/** Watches one disk for a write or a message that comes before what it rests on is flushed. */
export class WriteOrder {
  readonly #disk: CrashingDisk;
  #state: ValidatorState | undefined;
  /** Where the newest binding record begins. */
  #bound: { name: string; offset: number } | undefined;
  /** How far the flushed blocks have been counted. */
  #counted = { blocks: 0, offset: 0 };

  constructor(
    readonly machine: Machine,
    readonly crypto: Crypto,
    /** Whether somebody has damaged the files, so that reading them proves nothing. */
    readonly isDamaged: () => boolean,
    readonly report: (lapse: string) => void,
  ) {
    this.#disk = machine.disk;
    this.#disk.onWrite = (write, name) => this.#check(write, name);
  }

  /** Every start, also after an actor's failure, makes a new state. */
  follow(state: ValidatorState): void {
    if (state === this.#state) return;
    const { journal } = this.#state = state;
    const bind = journal.bind.bind(journal);
    this.#bound = undefined;
    journal.bind = (...record) => {
      const offset = bind(...record);
      this.#bound = { name: `journal.${journal.epoch}`, offset };
      return offset;
    };
  }

  checkSending(): void {
    if (this.#isBoundUnflushed()) this.report("sent a message before its journal was flushed");
    const ordinal = this.#state?.closed === false ? this.#state.committee.ordinal : 0;
    if (
      ordinal > this.machine.committee.ordinal ||
      (ordinal > 0 && !this.#disk.files.has(`handover.${ordinal}`))
    ) this.report(`sent a message before it had kept handover ${ordinal}`);
  }

  #isBoundUnflushed(): boolean {
    if (!this.#bound || this.#state!.closed) return false;
    return (this.#disk.files.get(this.#bound.name)?.flushed ?? 0) <= this.#bound.offset;
  }

  #check(write: Write, name: string): void {
    if (wholeNameOf(name) === "log.blocks") {
      if (write === "truncate") this.#counted = { blocks: 0, offset: 0 };
      if (write === "append" && this.#isBoundUnflushed()) {
        this.report("wrote to its log before its journal was flushed");
      }
    }
    if (write === "remove" && name === this.#bound?.name) this.#bound = undefined;
    if (write !== "replace" || this.isDamaged()) return;
    if (name === "log.mark" && !this.#isMarkCovered()) {
      this.report("marked more of its log and index than it had flushed");
    }
    if (name === "log.mark" && !this.#isStandingKept()) {
      this.report("marked a standing state before it had kept the one before that");
    }
    const state = this.#state;
    if (!state || state.closed) return;
    if (name.startsWith("handover.")) {
      if (this.#flushedBlocks() < state.log.blocks) {
        this.report(`kept ${name} before its log was flushed`);
      }
      if (this.machine.committee.ordinal > state.committee.ordinal) {
        this.report(`kept ${name} in its home first`);
      }
    }
    if (!name.startsWith("journal.") || name === `journal.${state.journal.epoch}`) return;
    if (this.#flushedBlocks() < (state.finality.seal?.checkpoint.blocks ?? 0)) {
      this.report(`began ${name} before its log was flushed up to the seal`);
    }
  }

  #isStandingKept(): boolean {
    const view = new PiecedDisk(this.#disk);
    const { notedEpoch } = new LogIndex(view, this.crypto).readMark().standing;
    return notedEpoch === undefined || this.#disk.files.has(`log.standing.${notedEpoch}`) ||
      notedEpoch <= (readBase(view, this.crypto)?.closing.header.epoch ?? -1);
  }

  #isMarkCovered(): boolean {
    const view = new PiecedDisk(this.#disk.flushedView());
    try {
      const index = new LogIndex(view, this.crypto);
      index.base = readBase(view, this.crypto)?.index ?? index.base;
      const row = index.rewind();
      return !row || (row.offset + row.size <= view.size("log.blocks") &&
        (row.header.start + row.header.count) * HASH_BYTES <= view.size("log.ids"));
    } catch (error) {
      if (error instanceof DamageError) return false;
      throw error;
    }
  }

  #flushedBlocks(): number {
    const view = new PiecedDisk(this.#disk.flushedView());
    const base = readBase(view, this.crypto);
    if (base && base.offset > this.#counted.offset) {
      this.#counted = { blocks: base.closing.header.height + 1, offset: base.offset };
    }
    const file = new File(view, "log.blocks");
    for (
      const { end } of new Frames(file, this.crypto, storedBlockCodec).scan(this.#counted.offset)
    ) {
      this.#counted = { blocks: this.#counted.blocks + 1, offset: end };
    }
    return this.#counted.blocks;
  }
}
