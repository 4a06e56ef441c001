// What keeps a validator that restarts from contradicting itself. The paper's nodes never restart.
//
// To its peers, a validator that signs two units for one round, or prevotes or commits twice in one
// instance, is a liar. So each of those is a record that binds: it is flushed, with every record
// before it, before anything leaves the validator. Whatever a peer can have seen is thus on disk, and
// so is all that it rests on, since a unit is journaled after its parents.
//
// Other records are only noted. A crash may take the last of them, and peers supply them again. A
// restart replays the journal through the code that wrote it, and so comes back to a state that the
// validator really was in, at or after its last message.
//
// That fails if flushed records are lost. Where the journal shows this itself (breaks.ts), the
// validator observes for the rest of the epoch. Where it cannot, as after a restore from a backup,
// the stamp does: it counts the records that bind, goes out with every envelope, and peers hand
// back the newest that they have seen (member/recall.ts).
import { concat } from "../../protocol/bytes.ts";
import { type Committee, formerSeatsOf, type Protocol } from "../../protocol/committee.ts";
import { creatorOf, type SignedHeader } from "../../protocol/dag/unit.ts";
import { present, safetyInvariant } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { hasSealShape } from "../../protocol/log/checkpoint.ts";
import { protocolAfter } from "../../protocol/term.ts";
import {
  isNewer,
  NOTHING_SIGNED,
  type Stamp,
  stampOf,
  type StampProof,
  stampProofOf,
} from "../../protocol/wire/stamp.ts";
import type { Disk, Logger } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";
import { isDamaged } from "./breaks.ts";
import { DamageError, File } from "./file.ts";
import { FlushMark } from "./flush_mark.ts";
import { type Frame, frameOf, Frames } from "./frames.ts";
import {
  type JournalEntry,
  journalEntryCodec,
  type JournalRecord,
  namedIn,
  stampRecordOf,
} from "./records.ts";
import { markRestored, readRestoration } from "./restoration.ts";

/** What could not be read of the last journal that was damaged. */
const REMAINS = "damaged.journal";

/** Ascending. */
export function journaledEpochs(disk: Disk): number[] {
  return disk.list().flatMap((name) => /^journal\.(\d+)$/.exec(name)?.[1] ?? [])
    .map(Number).sort((a, b) => a - b);
}

export function journalFrames(
  committee: Committee,
  disk: Disk,
  epoch: number,
): Frames<JournalEntry> {
  return new Frames(new File(disk, `journal.${epoch}`), committee.crypto, journalEntryCodec);
}

export interface JournalView extends
  Readonly<
    Pick<
      Journal,
      | "epoch"
      | "protocol"
      | "frozenUpgrades"
      | "stamp"
      | "signsFrom"
      | "maySign"
      | "frozenBlocks"
      | "isFrozen"
    >
  > {
  readonly stampProofs: ReadonlyMap<number, StampProof>;
}

/** The write-ahead log of the current epoch, and what a validator must remember beyond it. */
export class Journal {
  epoch: number;
  protocol: Protocol = 1;
  stamp: Stamp = NOTHING_SIGNED;
  /** In earlier epochs than this the validator signs no unit, prevote, commit or alert. */
  signsFrom = 0;
  /** The log's height when it promised to order no more in this epoch, if it has. */
  frozenBlocks = Infinity;
  /** Whether it had found by then that protocol 2 follows. */
  frozenUpgrades = false;
  /** For each peer by its number, the newest stamp seen. */
  readonly stampProofs: Map<number, StampProof> = new Map();
  /** The seal of the epoch before, and the latest certificate. */
  certificates: Certificate[] = [];
  readonly #unwritten = new Set<number>();
  readonly #mark: FlushMark;
  #frames: Frames<JournalEntry>;
  #mustFlush = false;
  #proofsEnd = -1;

  /** `committee` is the newest that is known. */
  constructor(public committee: Committee, readonly disk: Disk, logger: Logger) {
    this.epoch = journaledEpochs(disk).at(-1) ?? committee.firstEpoch;
    this.#frames = journalFrames(committee, disk, this.epoch);
    let end = 0;
    for (const frame of this.#frames.scan()) {
      this.#recover(frame.record);
      end = frame.end;
    }
    this.#mark = new FlushMark(disk, committee.crypto);
    const { file } = this.#frames;
    const { found } = this.#mark;
    // A journal begins whole, so a mark of an earlier epoch still vouches for its first byte.
    const flushedBytes = found && (found.epoch === this.epoch ? found.bytes : 1);
    if ((found && found.epoch > this.epoch) || isDamaged(this.#frames, end, flushedBytes)) {
      this.#salvage(end, Math.max(this.epoch, found?.epoch ?? 0), logger);
    } else if (end < file.size) {
      const fields = { file: file.name, offset: end, droppedBytes: file.size - end };
      logger("warn", "repairing a torn write", fields);
      file.cut(end);
    }
    // A killed process leaves data that can be read and is not yet durable.
    this.#flush();
    this.#mark.flush();
    const isBefore = (it: Certificate): boolean =>
      hasSealShape(committee, it) && it.checkpoint.epoch === this.epoch - 1;
    this.resumeAfter(this.certificates.find(isBefore));
  }

  /** Whether it may sign units, prevotes, commits and alerts in the current epoch. */
  get maySign(): boolean {
    return this.epoch >= this.signsFrom;
  }

  /** Gives the record's offset. */
  note(record: JournalRecord): number {
    // The record will prove as much as the stamp proof would.
    if (record.type === "unit") {
      const creator = this.#creatorOf(record.unit);
      if (this.stampProofs.get(creator)?.signature === record.unit.signature) {
        this.#unwritten.delete(creator);
      }
    }
    return this.#frames.append({ binding: false, record });
  }

  /** As `note`, for a record that must be flushed, with all before it, before anything is sent. */
  bind(record: JournalRecord): number {
    safetyInvariant(this.maySign, "an observer signs nothing that binds");
    this.#count(record);
    this.#mustFlush = true;
    return this.#frames.append({ binding: true, record });
  }

  /** Stops signing until an epoch, and takes on the stamp that showed the need. */
  observeUntil(epoch: number, stamp: Stamp = this.stamp): void {
    this.signsFrom = Math.max(this.signsFrom, epoch);
    if (isNewer(stamp, this.stamp)) this.stamp = stamp;
    this.note(this.#ownStamp());
    this.secure();
  }

  /** Has all that is in it flushed before anything more is sent. */
  secure(): void {
    this.#mustFlush = true;
  }

  get isFrozen(): boolean {
    return this.frozenBlocks < Infinity;
  }

  freeze(blocks: number, upgrades: boolean): void {
    [this.frozenBlocks, this.frozenUpgrades] = [blocks, upgrades];
    this.note({ type: "frozen", blocks, upgrades });
    this.secure();
  }

  /** Keeps a certificate, so that entries can be proven after a restart with no peer's help. */
  noteCertificate(certificate: Certificate): void {
    if (this.certificates.includes(certificate)) return;
    this.#recover({ binding: false, record: { type: "certificate", certificate } });
    this.note({ type: "certificate", certificate });
  }

  witness(author: number, proof: StampProof): void {
    if (this.#keep(author, proof)) this.#unwritten.add(author);
  }

  /** Hands all that is new to the system, where `export` can read it. */
  write(): void {
    this.#writeStampProofs();
    this.#frames.file.write();
  }

  /** Flushes all that is new, if any of it binds. Gives whether it did. */
  flushIfBound(): boolean {
    if (!this.#mustFlush) return false;
    this.write();
    this.#flush();
    this.#mustFlush = false;
    return true;
  }

  /** For a quiet moment: what need not be durable at once becomes so. */
  tidy(): void {
    this.write();
    this.#mark.flush();
  }

  /** Moves on to the epoch after a seal. The epoch that it leaves is kept for `export`. */
  rotate(seal: Certificate): void {
    const left = this.epoch;
    safetyInvariant(seal.checkpoint.epoch >= left, "no epoch is begun twice");
    this.write();
    this.flushIfBound();
    this.certificates = [seal];
    for (const { number } of formerSeatsOf(this.committee)) this.stampProofs.delete(number);
    this.#begin(seal.checkpoint.epoch + 1, protocolAfter(this.committee, seal));
    for (const epoch of journaledEpochs(this.disk)) {
      if (epoch < left) this.disk.remove(`journal.${epoch}`);
    }
  }

  /**
   * Gives the epoch the protocol that the seal before it names. A straggler has begun it under
   * protocol 1. All that is dropped: it is signed under other domains, and nobody has ordered it.
   */
  resumeAfter(seal: Certificate | undefined): void {
    const protocol = protocolAfter(this.committee, seal);
    if (protocol <= this.protocol) return;
    // The journal is about to shrink, and the mark must never claim too much.
    if (this.#frames.file.size > 0) {
      this.#mark.write({ epoch: this.epoch, bytes: 1 });
      this.#mark.flush();
    }
    if (seal) {
      this.certificates = [
        seal,
        ...this.certificates.filter((it) => it !== seal).slice(-1),
      ];
    }
    this.#begin(this.epoch, protocol);
  }

  /** All of it or an error: an epoch built from a part would sign again what the rest holds. */
  *scan(): Generator<Frame<JournalEntry>> {
    const { file } = this.#frames;
    let end = 0;
    for (const frame of this.#frames.scan()) {
      end = frame.end;
      yield frame;
    }
    if (end < file.size) throw new DamageError(`${file.name} is damaged at byte ${end}`);
  }

  read(offset: number): JournalRecord {
    return this.#frames.read(offset).record;
  }

  #flush(): void {
    const { file } = this.#frames;
    file.flush();
    this.#mark.write({ epoch: this.epoch, bytes: file.size });
  }

  /** Keeps what can be read, and signs nothing more where it may have signed already. */
  #salvage(end: number, lastEpoch: number, logger: Logger): void {
    const { committee, disk } = this;
    const { file } = this.#frames;
    if (committee.f === 0 && !readRestoration(disk).mayClose) {
      throw new Halt(
        `${file.name} is damaged at byte ${end}, and a committee of ${committee.size} cannot ` +
          "make up for that. Restore data/ from a backup, or see sign-again --help",
      );
    }
    logger("warn", "the journal is damaged: signing nothing more in this epoch", { offset: end });
    // What is lost may say to observe for longer, and then recall must find that again.
    markRestored(disk);
    if (end < file.size) disk.replace(REMAINS, file.read(end, file.size - end));
    // The first record may have said to observe for up to two epochs.
    this.signsFrom = Math.max(this.signsFrom, lastEpoch + (end > 0 ? 1 : 2));
    // In one step, so that no crash leaves the shorter journal free to sign.
    this.#replace(this.epoch, [file.read(0, end), ...this.#frameOf(this.#ownStamp())]);
  }

  #begin(epoch: number, protocol: Protocol): void {
    const records: JournalRecord[] = [
      this.#ownStamp(),
      { type: "protocol", protocol },
      ...this.certificates.map((certificate) => ({ type: "certificate" as const, certificate })),
      ...[...this.stampProofs].map(([author, proof]) => stampRecordOf(author, proof)),
    ];
    this.#replace(epoch, records.flatMap((record) => this.#frameOf(record)));
    [this.protocol, this.frozenBlocks, this.frozenUpgrades] = [protocol, Infinity, false];
  }

  #replace(epoch: number, parts: readonly Uint8Array[]): void {
    this.disk.replace(`journal.${epoch}`, concat(parts));
    this.epoch = epoch;
    this.#proofsEnd = -1;
    this.#frames = journalFrames(this.committee, this.disk, epoch);
    this.#mark.write({ epoch, bytes: this.#frames.file.size });
  }

  #frameOf(record: JournalRecord): Uint8Array[] {
    return frameOf(this.committee.crypto, journalEntryCodec, { binding: false, record });
  }

  /** They go in only behind other records, or a liar's ever newer stamps would fill the disk. */
  #writeStampProofs(): void {
    if (this.#unwritten.size === 0 || this.#frames.file.size === this.#proofsEnd) return;
    for (const peer of this.#unwritten) {
      const proof = this.stampProofs.get(peer);
      if (proof) this.note(stampRecordOf(peer, proof));
    }
    this.#unwritten.clear();
    this.#proofsEnd = this.#frames.file.size;
  }

  #ownStamp(): JournalRecord {
    return { type: "ownStamp", stamp: this.stamp, signsFrom: this.signsFrom };
  }

  /** The stamp rises with every record that binds, also where recall has set it ahead. */
  #count(record: JournalRecord): void {
    const { protocol, epoch, stamp } = this;
    const own = record.type === "unit"
      ? stampOf(stampProofOf(record.unit))
      : { protocol, epoch, units: 0, steps: 1 };
    this.stamp = isNewer(own, stamp) ? own : { ...stamp, steps: stamp.steps + 1 };
  }

  #creatorOf({ header }: SignedHeader): number {
    return present(creatorOf(this.committee, header), "a journaled unit is a member's");
  }

  /** Gives whether it is the newest of its author's. */
  #keep(author: number, proof: StampProof): boolean {
    const known = this.stampProofs.get(author);
    if (!isNewer(stampOf(proof), known ? stampOf(known) : NOTHING_SIGNED)) return false;
    this.stampProofs.set(author, proof);
    return true;
  }

  #recover({ binding, record }: JournalEntry): void {
    if (binding) this.#count(record);
    if (record.type === "ownStamp") {
      this.stamp = record.stamp;
      this.signsFrom = record.signsFrom;
    } else if (record.type === "frozen") {
      [this.frozenBlocks, this.frozenUpgrades] = [record.blocks, record.upgrades];
    } else if (record.type === "protocol") {
      this.protocol = record.protocol;
    } else if (record.type === "stampProof") {
      this.#keep(namedIn(record.proof), record.proof);
    } else if (record.type === "stampProofOf") {
      this.#keep(record.author, record.proof);
    } else if (record.type === "unit" && !binding) {
      // There is none if the epoch's handover is missing. The ledger will say so.
      const creator = creatorOf(this.committee, record.unit.header);
      if (creator !== undefined) this.#keep(creator, stampProofOf(record.unit));
    } else if (record.type === "certificate") {
      this.certificates[Math.min(1, this.certificates.length)] = record.certificate;
    }
  }
}
