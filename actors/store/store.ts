// The journal and the log together, and the order in which their files reach the disk.
//
// 1. Binding journal records, then any byte of `log.blocks`. A head may rest on this validator's own
//    units. Were the block to outlive them, it would sign other units for those rounds, and one liar
//    could then have another head chosen.
// 2. The journal, then `flushed`, which must never claim too much.
// 3. `log.blocks`, then the flush of the index, then `log.mark`, which vouches for both.
// 4. The log up to a seal, then the next epoch's journal, then the removal of older journals. Until
//    then the old journal is what the epoch's blocks can be derived from.
// 5. The journal's record that it observes, then the end of the doubt in `restored` that led to it.
// 6. The journal and the log, then whatever leaves the validator: messages, positions, the feed, and
//    the log lengths in `intake.*`.
// 7. The log, then a certificate of it in the journal, which must not outlive the only copy.
// 8. Each piece of a file, then the first byte of the next piece.
// 9. The log and its index up to a cut, then `log.base`, then the removal of any piece below that.
//    In a skip, `log.mark` follows `log.base`.
// 10. `log.standing.*`, then a `log.mark` whose standing state names it.
// 11. The log, then `handover.*`, then the home's copy, then anything that rests on the handover,
//    such as a `log.base` that names its term.
//
// Every other pair may land in either order: rows of the index beyond `log.mark` are derived again,
// `log.fetched` is dropped at start, and `forker.*` and `set-aside.ndjson` stand alone.
import type { Committee } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { hasSealShape } from "../../protocol/log/checkpoint.ts";
import type { Disk } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";
import { BLOCKS_FILE } from "./blocks_file.ts";
import { Journal } from "./journal.ts";
import { Log, type LogOptions } from "./log.ts";
import { wholeNameOf } from "./pieces.ts";

export class Store {
  readonly journal: Journal;
  readonly log: Log;
  /** The log at the last flush: what may be shown. */
  flushed: { readonly blocks: number; readonly length: number };

  constructor(
    committee: Committee,
    disk: Disk,
    { seed, logger, pieceBytes }: Omit<LogOptions, "sealedBlocks">,
    readonly onFlush: () => void,
  ) {
    // Opening the journal flushes it, so that comes first too.
    this.journal = new Journal(committee, disk, logger);
    const seal = this.journal.certificates.findLast((it) => hasSealShape(committee, it));
    const sealedBlocks = seal?.checkpoint.blocks ?? 0;
    this.log = new Log(committee, this.#behindJournal(disk), {
      seed,
      sealedBlocks,
      logger,
      pieceBytes,
    });
    const { blocks, length } = this.log;
    this.flushed = { blocks, length };
    if (
      committee.size === 1 && blocks < sealedBlocks && seal!.checkpoint.epoch < this.journal.epoch
    ) {
      throw new Halt(
        `block ${blocks} of ${BLOCKS_FILE} is damaged, and no other validator holds it. ` +
          "Restore data/ from a backup",
      );
    }
  }

  /** Makes durable all that binds, and the log. Only after this may anything leave. */
  flush(): void {
    const { journal, log } = this;
    this.#flushJournal();
    if (log.flush()) {
      this.onFlush();
      journal.write();
    }
    this.flushed = { blocks: log.blocks, length: log.length };
    if (log.closed.blocks === log.index.marked.blocks) return;
    log.index.flush();
    log.index.mark(log.closed);
  }

  beginEpochAfter(seal: Certificate): void {
    safetyInvariant(
      this.log.blocks >= seal.checkpoint.blocks,
      "an epoch is left with its log whole",
    );
    this.flush();
    this.journal.rotate(seal);
  }

  #flushJournal(): void {
    if (this.journal.flushIfBound()) this.onFlush();
  }

  /** The log's disk. The system may write at any moment, so even handing it a block must wait. */
  #behindJournal(disk: Disk): Disk {
    const wait = (piece: string): void => waitFor(wholeNameOf(piece));
    const waitFor = (name: string): void => name === BLOCKS_FILE ? this.#flushJournal() : undefined;
    return {
      list: () => disk.list(),
      size: (name) => disk.size(name),
      read: (name, offset, length) => disk.read(name, offset, length),
      append: (name, parts) => (wait(name), disk.append(name, parts)),
      overwrite: (name, offset, bytes) => (wait(name), disk.overwrite(name, offset, bytes)),
      truncate: (name, size) => disk.truncate(name, size),
      flush: (name) => disk.flush(name),
      replace: (name, bytes) => (wait(name), disk.replace(name, bytes)),
      remove: (name) => disk.remove(name),
    };
  }
}
