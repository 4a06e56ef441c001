import { concat, type Hash, HASH_BYTES, MiB, NO_BYTES, ZERO_HASH } from "../../protocol/bytes.ts";
import type { Note } from "../../protocol/change/note.ts";
import {
  GENESIS_STANDING,
  runsProtocol2,
  type Standing,
  standingAtClose,
  standingHash,
  standingIn,
} from "../../protocol/change/standing.ts";
import { encode } from "../../protocol/codec.ts";
import type { Committee, Protocol } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import {
  type Block,
  blockHash,
  type BlockHeader,
  isAfter,
  type OpenBlock,
  openBlock,
  type Origin,
  rootOf,
} from "../../protocol/log/block.ts";
import type { Checkpoint } from "../../protocol/log/certificate.ts";
import { DuplicateWindow } from "../../protocol/log/duplicate_window.ts";
import {
  entrylessBodyCodec,
  entrylessBodyOf,
  hasEntrylessBody,
  isClosingBlock,
} from "../../protocol/log/entryless.ts";
import { wordsOf } from "../../protocol/log/id_words.ts";
import { rootOfPeaks } from "../../protocol/log/mountains.ts";
import { select } from "../../protocol/log/packer.ts";
import { countOf, type Identified, NO_TRANSACTIONS } from "../../protocol/log/transaction.ts";
import { termHash } from "../../protocol/term.ts";
import { laterOf } from "../../protocol/time.ts";
import type { Disk, Logger } from "../ports.ts";
import { type Base, baseDamage, readBase, writeBase } from "./base.ts";
import { BLOCKS_FILE, storedBlockCodec } from "./blocks_file.ts";
import { baseAfter, prefixOf, sweepBelow } from "./cut.ts";
import { DamageError, File } from "./file.ts";
import { frameOf, Frames } from "./frames.ts";
import { searchIds } from "./id_search.ts";
import { indexLeap, type Leap } from "./leap.ts";
import { LogIndex, type LogIndexView, NO_PREFIX, type Prefix, type Row } from "./log_index.ts";
import { PiecedDisk } from "./pieces.ts";
import { dropStandingsUpTo, readStandingBefore, standingWith } from "./standing_files.ts";

/** More than most bursts add, so that the journal is seldom flushed early on the log's account. */
const BUFFER_BYTES = 4 * MiB;

export interface LogOptions {
  /** A secret for hash tables. */
  readonly seed: number;
  /** How many blocks are known to be under a seal. */
  readonly sealedBlocks: number;
  readonly logger: Logger;
  readonly pieceBytes?: number;
}

export interface LogView extends
  Readonly<
    Pick<
      Log,
      | "last"
      | "blocks"
      | "length"
      | "lastHash"
      | "base"
      | "first"
      | "firstHeight"
      | "firstId"
      | "endOffset"
      | "closed"
      | "timeMs"
      | "standing"
      | "standingBefore"
      | "isClosed"
      | "windowStart"
      | "hasClosed"
      | "checkpoint"
      | "positionsOf"
      | "search"
    >
  > {
  readonly index: LogIndexView;
}

/**
 * The final order, on disk. The file of blocks is the truth; the index is derived from it.
 *
 * Where a block is broken and the index cannot stand in for it, the log ends for now. Later blocks
 * stay in the file, since they may be the only copy. The missing one is ordered or copied again, has
 * the same bytes, and so fills its old place; then the log takes up those that follow.
 *
 * Once it has a base, it has no blocks below that. Damage to the index there stops it.
 */
export class Log {
  readonly index: LogIndex;
  readonly disk: PiecedDisk;
  /** Where it begins, unless that is with block 0. */
  base: Base | undefined;
  last: BlockHeader | undefined;
  /** The log up to its last closing block. */
  closed: Prefix = NO_PREFIX;
  /** Its last time, once it has one. */
  timeMs: number | undefined;
  standing: Standing = GENESIS_STANDING;
  /** Told of each block that is added after the start. */
  onAppended: (block: OpenBlock) => void = () => {};
  #lastHash: Hash = ZERO_HASH;
  #window!: DuplicateWindow;
  readonly #frames: Frames<Block>;
  #unflushed = false;
  /** Where whole blocks go on beyond the log's end, if they do. */
  #resumesAt: number | undefined;

  /** Whether no piece below the base is left. */
  #isSwept = false;

  constructor(readonly committee: Committee, whole: Disk, readonly options: LogOptions) {
    const disk = this.disk = new PiecedDisk(whole, options.pieceBytes);
    const file = new File(disk, BLOCKS_FILE, BUFFER_BYTES);
    this.#frames = new Frames(file, committee.crypto, storedBlockCodec);
    this.index = new LogIndex(disk, committee.crypto);
    this.base = readBase(disk, committee.crypto);
    if (this.base) this.index.base = this.base.index;
    let offset: number;
    try {
      offset = this.#load();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      options.logger("warn", "building the log's index again", { cause: error.message });
      this.index.discard();
      offset = this.#load();
    }
    // A killed process leaves data that can be read and is not yet durable.
    file.flush();
    this.#takeUp(offset);
  }

  get blocks(): number {
    return this.index.blocks;
  }

  get length(): number {
    return this.last ? this.last.start + this.last.count : 0;
  }

  /** The first position that it keeps. */
  get first(): number {
    return this.base?.closing.header.start ?? 0;
  }

  /** The first block that it keeps, beside block 0. */
  get firstHeight(): number {
    return this.base ? this.base.closing.header.height + 1 : 0;
  }

  /** The first position whose id it keeps. */
  get firstId(): number {
    return this.index.base.position;
  }

  /** Where the next block will be stored. It grows by the size of each. */
  get endOffset(): number {
    return this.#frames.file.size;
  }

  /** The oldest file of blocks that are all below the base, if there is one. */
  get leftBehind(): string | undefined {
    return this.disk.oldestBelow(BLOCKS_FILE, this.base?.offset ?? 0);
  }

  /** What the blocks from this one on take, with their index; by default all that it keeps. */
  bytesFrom(row?: Row): number {
    const indexBytes = (height: number, position: number): number =>
      this.index.offsetsAt({ height, position }).reduce((sum, [, offset]) => sum + offset, 0);
    const { height = this.firstHeight, start = this.first } = row?.header ?? {};
    return this.endOffset - (row?.offset ?? this.base?.offset ?? 0) +
      indexBytes(this.blocks, this.length) - indexBytes(height, start);
  }

  get lastHash(): Hash {
    return this.#lastHash;
  }

  /** The oldest position that the duplicate window covers. */
  get windowStart(): number {
    return this.#window.start;
  }

  /** Whether it holds an epoch's closing block. */
  hasClosed(epoch: number): boolean {
    const { last } = this;
    return !!last && (last.epoch > epoch || (last.epoch === epoch && isClosingBlock(last)));
  }

  /** Whether its last block closes an epoch. */
  get isClosed(): boolean {
    return !!this.last && isClosingBlock(this.last);
  }

  /** Where that closes an epoch of protocol 1, the blocks cannot tell whether `next` is right. */
  checkpoint(blocks: number = this.blocks): Checkpoint | undefined {
    if (blocks === 0) return undefined;
    const header = blocks === this.blocks ? this.last! : this.index.row(blocks - 1).header;
    const { epoch, start, count } = header;
    const { standing } = blocks <= this.closed.blocks ? this.closed : this;
    return {
      epoch,
      blocks,
      length: start + count,
      root: rootOfPeaks(this.committee.crypto, this.index.peaksAt(blocks)),
      closing: isClosingBlock(header),
      next: termHash(this.committee, runsProtocol2(standing, epoch) ? standing.term : undefined),
    };
  }

  /** The standing state as an epoch began. That epoch is not pruned. */
  standingBefore(epoch: number): Standing {
    return readStandingBefore(this.disk, this.committee.crypto, epoch, this.standing);
  }

  /** Whether `order` would append any of these. */
  hasNew({ ids }: Identified): boolean {
    const words = wordsOf(ids);
    for (let i = 0; i < ids.length / HASH_BYTES; i++) {
      if (this.#window.find(words, i) < 0) return true;
    }
    return false;
  }

  /** Appends a batch's own block, under protocol 2. Its time never goes back. */
  openBatch(
    epoch: number,
    round: number,
    clockMs: number | undefined,
    notes: readonly Note[] = [],
  ): void {
    const body = { type: "batch", timeMs: laterOf(this.timeMs, clockMs), notes } as const;
    this.#store(
      this.#next({ epoch, round, place: 0 }, encode(entrylessBodyCodec, body), NO_TRANSACTIONS),
    );
  }

  /** Appends those of a unit's transactions that are not duplicates; no block if none is left. */
  order(origin: Origin, payload: Identified): OpenBlock | undefined {
    const words = wordsOf(payload.ids);
    this.#window.prefetch(words);
    const fresh: number[] = [];
    for (let i = 0; i < countOf(payload); i++) {
      if (this.#window.find(words, i) >= 0) continue;
      this.#window.push(words, i);
      fresh.push(i);
    }
    if (fresh.length === 0) return undefined;
    const kept = select(payload, fresh);
    return this.#store(this.#next(origin, kept.bytes, kept));
  }

  /**
   * `setupBody` is the key boxes, in epoch 0. The last head's `clockMs` counts even if its batch adds
   * nothing: the next epoch's first head shows no time, and would otherwise get that of long ago.
   */
  closeEpoch(
    origin: Origin,
    protocol: Protocol,
    setupBody: Uint8Array = NO_BYTES,
    clockMs?: number,
  ): void {
    const { committee } = this;
    const timeMs = laterOf(clockMs, this.timeMs);
    const last = standingIn(committee, this.standing, origin.epoch);
    const standing = standingHash(
      committee,
      standingAtClose(committee, last, origin.epoch, timeMs),
    );
    const body = protocol === 1
      ? setupBody
      : encode(entrylessBodyCodec, { type: "closing", timeMs, standing });
    this.#store(this.#next(origin, body, NO_TRANSACTIONS));
  }

  /** Appends a block that is known to be final. */
  copy(block: OpenBlock): void {
    this.#remember(block.payload.ids);
    this.#store(block);
  }

  /** Makes it begin after a closing block that is marked. `sweep` deletes what lies below. */
  prune(closing: Block, firstBlock: Block): void {
    this.#rebase(baseAfter(this, closing, firstBlock));
  }

  /** Deletes a few of the pieces that lie below the base. */
  sweep(): void {
    if (!this.base || this.#isSwept) return;
    this.#isSwept = sweepBelow(this.base, this.disk, this.index);
    if (this.#isSwept && this.base.standing.notedEpoch !== undefined) {
      dropStandingsUpTo(this.disk, this.base.closing.header.epoch);
    }
  }

  /**
   * Goes on from a start beyond its end. Until the base is written, all new rows lie beyond the mark,
   * so a crash leaves the log as it was. If this throws, the log must be opened again.
   */
  skip(leap: Leap): void {
    const { committee, index, disk } = this;
    const { start: { closing, standing }, firstBlock } = leap;
    this.flush();
    indexLeap(committee, index, this.#lastHash, leap);
    // After a hole, so that the old blocks keep their files to themselves.
    const offset = Math.max(this.endOffset, disk.size(BLOCKS_FILE)) + 1;
    this.#rebase({ closing, standing, offset, index: index.base, firstBlock });
    index.mark(prefixOf(this.base!));
    this.#end(this.#load(), undefined);
  }

  /** Gives whether there was anything to flush. */
  flush(): boolean {
    if (!this.#unflushed) return false;
    this.#frames.file.flush();
    this.#unflushed = false;
    return true;
  }

  /** Each id's position, or -1. Below the duplicate window it looks only back to `since`. */
  positionsOf(ids: Uint8Array, since: number): number[] {
    const words = wordsOf(ids);
    const count = ids.length / HASH_BYTES;
    this.#window.prefetch(words);
    const positions = new Array<number>(count);
    for (let i = 0; i < count; i++) positions[i] = this.#window.find(words, i);
    if (positions.includes(-1)) this.search(ids, positions, since);
    return positions;
  }

  /**
   * Fills in the positions of those ids that stand between `since` and the duplicate window. It may
   * stop once it is past `atLeastTo` and has compared `effort` more ids. Gives how far it came.
   */
  search(
    ids: Uint8Array,
    positions: number[],
    since: number,
    limits = { atLeastTo: Infinity, effort: 0 },
  ): number {
    if (since >= this.windowStart) return since;
    const span = { since: Math.max(since, this.firstId), until: this.windowStart, ...limits };
    return searchIds(this.index, ids, positions, span, this.options.seed);
  }

  /** `undefined` if the block is damaged. */
  read(row: Row): Block | undefined {
    if (row.size === 0) return undefined;
    try {
      return this.#frames.read(row.offset);
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  /** Writes a final block over its damaged copy. */
  heal(block: OpenBlock): void {
    const { header, offset, size } = this.index.row(block.header.height);
    if (size === 0) throw baseDamage("log.base is missing");
    safetyInvariant(blockHash(this.committee, header) === block.hash, "final blocks agree");
    const { file, crypto } = this.#frames;
    file.write();
    file.disk.overwrite(file.name, offset, concat(frameOf(crypto, storedBlockCodec, block)));
    file.flush();
  }

  /** Takes up the index as last flushed, and gives the offset of the first block beyond it. */
  #load(): number {
    const { base, index, firstHeight } = this;
    const { file } = this.#frames;
    let prefix = index.readMark();
    if (base && prefix.blocks < firstHeight) {
      prefix = prefixOf(base);
      try {
        index.check(firstHeight);
      } catch (error) {
        throw error instanceof DamageError ? baseDamage(error.message) : error;
      }
    }
    if (base && file.size < base.offset) file.leap(base.offset);
    const row = index.rewind(prefix);
    const end = row && index.blocks > firstHeight ? row.offset + row.size : base?.offset ?? 0;
    if (end > this.#frames.file.size) throw new DamageError("the log is shorter than its index");
    this.last = row?.header;
    ({ timeMs: this.timeMs, standing: this.standing } = this.closed = this.index.marked);
    // A straggler's mark: the first release takes each block of protocol 2 for an epoch's end.
    if (row && hasEntrylessBody(row.header) && !this.standing.term) {
      throw new DamageError("the index is the first release's, over blocks of protocol 2");
    }
    this.#lastHash = row ? blockHash(this.committee, row.header) : ZERO_HASH;
    const capacity = this.committee.duplicateWindow;
    const first = row ? this.index.heightOf(Math.max(0, this.length - capacity)) : 0;
    const start = row ? this.index.row(first).header.start : 0;
    this.#window = new DuplicateWindow(capacity, this.options.seed, start);
    for (const each of this.index.rowsFrom(first)) this.#remember(this.index.ids(each));
    return end;
  }

  #rebase(base: Base): void {
    writeBase(this.disk, this.committee.crypto, base);
    [this.base, this.index.base, this.#isSwept] = [base, base.index, false];
  }

  #next(origin: Origin, body: Uint8Array, payload: Identified): OpenBlock {
    safetyInvariant(!this.last || isAfter(origin, this.last), "blocks follow the order of units");
    const header: BlockHeader = {
      ...origin,
      height: this.blocks,
      previous: this.#lastHash,
      start: this.length,
      count: countOf(payload),
      root: rootOf(this.committee, body, payload),
    };
    return { header, body, payload, hash: blockHash(this.committee, header) };
  }

  /** Takes the stored blocks from `offset` on into the log, as far as they go. */
  #takeUp(offset: number): void {
    const { committee, disk, options: { logger } } = this;
    const { file } = this.#frames;
    const stored = new Frames(new File(disk, BLOCKS_FILE), committee.crypto, storedBlockCodec);
    for (let size: number | undefined = 0; size !== undefined; size = this.#standIn(offset)) {
      offset += size;
      for (const { record, end } of stored.scan(offset)) {
        if (record.header.previous !== this.#lastHash) {
          // It follows a block that is not the final one, which only lost disks can bring about.
          logger("warn", "stored blocks do not extend the log, and are dropped", {
            file: file.name,
            offset,
            droppedBytes: stored.file.size - offset,
          });
          return this.#end(offset, undefined);
        }
        const block = openBlock(committee, record);
        this.#remember(block.payload.ids);
        this.#note(block, block.payload.ids, offset, end - offset);
        this.onAppended(block);
        offset = end;
      }
    }
    const resumesAt = stored.nextWhole(offset);
    const fields = { file: file.name, offset };
    if (resumesAt !== undefined) {
      logger("warn", "a block is damaged: the log ends there until it has that again", fields);
    } else if (offset < stored.file.size) logger("warn", "repairing a torn write", fields);
    this.#end(offset, resumesAt);
  }

  #end(offset: number, resumesAt: number | undefined): void {
    this.#resumesAt = resumesAt;
    if (resumesAt === undefined) this.#frames.file.cut(offset);
    else this.#frames.file.seek(offset);
  }

  /** Lets the earlier index stand in for a sealed block that is broken. Gives the block's size. */
  #standIn(offset: number): number | undefined {
    const row = this.blocks < this.options.sealedBlocks ? this.index.leftover() : undefined;
    if (!row || row.offset !== offset || row.header.previous !== this.#lastHash) return undefined;
    const { header, ids, size } = row;
    // The index has neither its time nor its notes.
    if (hasEntrylessBody(header)) return undefined;
    if (offset + size > this.disk.size(BLOCKS_FILE)) return undefined;
    this.#remember(ids);
    this.#note(
      { header, body: NO_BYTES, hash: blockHash(this.committee, header) },
      ids,
      offset,
      size,
    );
    return size;
  }

  /** The duplicate window has its ids already. */
  #store(block: OpenBlock): OpenBlock {
    safetyInvariant(block.header.previous === this.#lastHash, "a block extends the log");
    const { file } = this.#frames;
    const offset = this.#frames.append(block);
    this.#unflushed = true;
    this.#note(block, block.payload.ids, offset, file.size - offset);
    this.onAppended(block);
    if (file.size >= (this.#resumesAt ?? Infinity)) {
      file.write();
      this.#takeUp(file.size);
    }
    return block;
  }

  #note(
    block: Omit<OpenBlock, "payload">,
    ids: Uint8Array,
    offset: number,
    size: number,
  ): void {
    const { header, hash } = block;
    const body = entrylessBodyOf(block);
    if (body) {
      this.timeMs = body.timeMs;
      this.standing = standingWith(this.committee, this.disk, this.standing, header.epoch, body);
    }
    this.index.append({ header, offset, size }, hash, ids);
    this.last = header;
    this.#lastHash = hash;
    const { blocks, timeMs, standing } = this;
    if (isClosingBlock(header)) this.closed = { blocks, timeMs, standing };
  }

  #remember(ids: Uint8Array): void {
    const words = wordsOf(ids);
    for (let i = 0; i < ids.length / HASH_BYTES; i++) this.#window.push(words, i);
  }
}
