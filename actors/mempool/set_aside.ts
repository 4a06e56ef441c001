import { MiB, toHex, utf8 } from "../../protocol/bytes.ts";
import { idAt, type Identified, transactionAt } from "../../protocol/log/transaction.ts";
import type { Disk, Logger } from "../ports.ts";

export const SET_ASIDE_FILE = "set-aside.ndjson";
const FORMAT = "aleph-set-aside/1";
const MAX_BYTES = 64 * MiB;
const NEWLINE = 10;

/**
 * Transactions that may have been ordered in what is pruned. To propose one could order it twice, and
 * to drop it could lose it, so an operator decides. The file may be moved away at any time.
 */
export class SetAside {
  #bytes = 0;

  constructor(readonly disk: Disk, readonly logger: Logger) {
    this.#bytes = disk.size(SET_ASIDE_FILE);
  }

  get bytes(): number {
    return this.#bytes;
  }

  get warning(): string | undefined {
    if (this.#bytes === 0) return undefined;
    const full = this.#bytes >= MAX_BYTES ? ". It is full, so more of them hold up its queues" : "";
    return `data/${SET_ASIDE_FILE} holds transactions that may have been ordered in what is ` +
      `pruned: submit those again that were not, and move the file away${full}`;
  }

  /** Durably adds those whose position is -1. False if the file is full. */
  add(payload: Identified, positions: readonly number[], since: number): boolean {
    const { disk } = this;
    this.beat();
    if (this.#bytes >= MAX_BYTES) return false;
    const lines = positions.flatMap((position, i) => {
      if (position >= 0) return [];
      const { key, data } = transactionAt(payload, i);
      const id = toHex(idAt(payload.ids, i));
      return JSON.stringify({ id, key: key.toBase64(), data: data.toBase64(), since });
    });
    if (this.#bytes === 0) {
      disk.replace(SET_ASIDE_FILE, utf8(`${JSON.stringify({ format: FORMAT })}\n`));
      this.logger("warn", "setting transactions aside: they may be in what is pruned", {
        file: SET_ASIDE_FILE,
      });
    } else if (disk.read(SET_ASIDE_FILE, this.#bytes - 1, 1)[0] !== NEWLINE) lines.unshift("");
    disk.append(SET_ASIDE_FILE, [utf8(`${lines.join("\n")}\n`)]);
    disk.flush(SET_ASIDE_FILE);
    this.#bytes = disk.size(SET_ASIDE_FILE);
    return true;
  }

  /** Notices that the file has been moved away. Removing it makes the disk let go of it. */
  beat(): void {
    if (this.#bytes === 0 || this.disk.list().includes(SET_ASIDE_FILE)) return;
    this.disk.remove(SET_ASIDE_FILE);
    this.#bytes = 0;
  }
}
