// What is derived from the blocks so that they can be found and proven: headers, ids, and the
// mountain range. It is flushed only after an epoch's end, and what is newer is derived again at start.
// Below a pruned log's cut it is all that is left of the blocks, and is never derived again.
import { concat, fromHex, type Hash, HASH_BYTES, toHex, viewOf } from "../../protocol/bytes.ts";
import { GENESIS_STANDING, type Standing, standingCodec } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import type { BlockHeader } from "../../protocol/log/block.ts";
import { addLeaf, nodeCount, pathRows, peakRows } from "../../protocol/log/mountains.ts";
import { timeCodec } from "../../protocol/time.ts";
import type { Disk } from "../ports.ts";
import { type IndexBase, WHOLE_INDEX } from "./base.ts";
import { DamageError, File } from "./file.ts";
import { frameOf, readFrame } from "./frames.ts";
import { Table } from "./table.ts";

const MARK = "log.mark";

/** What follows from the log's first blocks, beside the index. */
export interface Prefix {
  readonly blocks: number;
  /** The log's last time, once it has one. */
  readonly timeMs: number | undefined;
  readonly standing: Standing;
}

export const NO_PREFIX: Prefix = { blocks: 0, timeMs: undefined, standing: GENESIS_STANDING };

/** The prefix that the index held when it was last flushed. Its version is the index's. */
const markCodec = c.versions<Prefix>(
  "the log's index",
  { read: (reader) => ({ ...NO_PREFIX, blocks: c.natural.read(reader) }) },
  c.struct<Prefix>({ blocks: c.natural, timeMs: c.optional(timeCodec), standing: standingCodec }),
);
const ROW_BYTES = 104;
const ROWS_AT_ONCE = 64;

export interface Row {
  readonly header: BlockHeader;
  /** Where the block's frame is. A block that was skipped has size 0. */
  readonly offset: number;
  readonly size: number;
  readonly idsCrc: number;
}

function encodeRow({ header, offset, size, idsCrc }: Row): Uint8Array {
  const bytes = new Uint8Array(ROW_BYTES);
  const view = viewOf(bytes);
  view.setBigUint64(0, BigInt(offset));
  view.setBigUint64(8, BigInt(header.start));
  [size, idsCrc, header.count, header.epoch, header.round, header.place]
    .forEach((value, i) => view.setUint32(16 + 4 * i, value));
  bytes.set(fromHex(header.previous + header.root), 40);
  return bytes;
}

function decodeRow(bytes: Uint8Array, height: number): Row {
  const view = viewOf(bytes);
  return {
    offset: Number(view.getBigUint64(0)),
    size: view.getUint32(16),
    idsCrc: view.getUint32(20),
    header: {
      height,
      start: Number(view.getBigUint64(8)),
      count: view.getUint32(24),
      epoch: view.getUint32(28),
      round: view.getUint32(32),
      place: view.getUint32(36),
      previous: toHex(bytes.subarray(40, 72)),
      root: toHex(bytes.subarray(72)),
    },
  };
}

export type LogIndexView = Pick<
  LogIndex,
  "base" | "row" | "heightOf" | "ids" | "rowsFrom" | "peaksAt" | "path"
>;

export class LogIndex {
  blocks = 0;
  peaks: Hash[] = [];
  /** The prefix that a start would go back to. */
  marked: Prefix = NO_PREFIX;
  #base: IndexBase = WHOLE_INDEX;
  /** The nodes that the base holds, by their rows. */
  #baseNodes = new Map<number, Hash>();
  readonly #rows: Table;
  readonly #tree: Table;
  readonly #ids: File;
  #isDiscarded = false;

  constructor(readonly disk: Disk, readonly crypto: Crypto) {
    this.#rows = new Table(new File(disk, "log.index"), crypto, ROW_BYTES);
    this.#tree = new Table(new File(disk, "log.tree"), crypto, HASH_BYTES);
    this.#ids = new File(disk, "log.ids");
  }

  get base(): IndexBase {
    return this.#base;
  }

  set base(base: IndexBase) {
    const { height, peaks, firstPath } = this.#base = base;
    this.#baseNodes = new Map(peakRows(height).map((row, i) => [row, peaks[i]!]));
    if (height > 0) {
      pathRows(0, height).forEach((row, i) => this.#baseNodes.set(row, firstPath[i]!));
    }
  }

  /** The base that it would have if it began at this height. */
  baseAt(height: number): IndexBase {
    const { start: position } = this.row(height).header;
    const firstPath = height > 0 ? this.path(0, height) : [];
    return { height, position, peaks: this.peaksAt(height), firstPath };
  }

  /** Goes on from a base beyond its end. */
  leap(base: IndexBase): void {
    [this.base, this.blocks, this.peaks] = [base, base.height, [...base.peaks]];
    this.#seek(base.position);
  }

  /** For each of its files, where the block at that height and position begins. */
  offsetsAt({ height, position }: { height: number; position: number }): [string, number][] {
    return [
      [this.#rows.file.name, height * this.#rows.stride],
      [this.#tree.file.name, nodeCount(height) * this.#tree.stride],
      [this.#ids.name, position * HASH_BYTES],
    ];
  }

  /** Reads all that it holds below a height, and throws if any is damaged. */
  check(blocks: number): void {
    for (let height = this.#base.height; height < blocks; height++) {
      this.ids(this.row(height));
      this.#tree.read(nodeCount(height), nodeCount(height + 1) - nodeCount(height));
    }
  }

  /** What the mark on disk says. */
  readMark(): Prefix {
    return readFrame(this.disk, MARK, this.crypto, markCodec) ?? NO_PREFIX;
  }

  /** Goes back to a prefix that was flushed, and gives the row of the last block of that. */
  rewind(prefix: Prefix = this.readMark()): Row | undefined {
    this.marked = prefix;
    this.blocks = this.marked.blocks;
    this.#isDiscarded = false;
    const last = this.blocks > 0 ? this.row(this.blocks - 1) : undefined;
    this.peaks = this.#nodes(peakRows(this.blocks));
    const length = last ? last.header.start + last.header.count : 0;
    if (length > this.#base.position && length * HASH_BYTES > this.disk.size(this.#ids.name)) {
      throw new DamageError(`${this.#ids.name} is shorter than the index says`);
    }
    this.#seek(length);
    return last;
  }

  /** Makes the next `rewind` go back to the very start, or to the cut. */
  discard(): void {
    this.#isDiscarded = true;
    this.disk.replace(MARK, concat(frameOf(this.crypto, markCodec, NO_PREFIX)));
  }

  /** What an earlier index held for the next block, if that can still be read. */
  leftover(): (Row & { ids: Uint8Array }) | undefined {
    const earlier = new LogIndex(this.disk, this.crypto);
    try {
      const row = earlier.row(this.blocks);
      return row.size === 0 ? undefined : { ...row, ids: earlier.ids(row) };
    } catch (error) {
      if (error instanceof DamageError) return undefined;
      throw error;
    }
  }

  append({ header, offset, size }: Omit<Row, "idsCrc">, hash: Hash, ids: Uint8Array): void {
    this.#rows.append(encodeRow({ header, offset, size, idsCrc: this.crypto.crc32([ids]) }));
    this.#ids.append([ids]);
    for (const node of addLeaf(this.crypto, this.peaks, this.blocks++, hash)) {
      this.#tree.append(fromHex(node));
    }
  }

  flush(): void {
    for (const file of [this.#rows.file, this.#tree.file, this.#ids]) file.flush();
  }

  /** Lets later starts trust the index for this prefix. */
  mark(prefix: Prefix): void {
    this.marked = prefix;
    if (this.#isDiscarded) return;
    this.disk.replace(MARK, concat(frameOf(this.crypto, markCodec, prefix)));
  }

  row(height: number): Row {
    return decodeRow(this.#rows.read(height, 1)[0]!, height);
  }

  /** The block that holds a position. It searches back from the end, where most readers are. */
  heightOf(position: number): number {
    const endOf = (height: number): number => {
      const { start, count } = this.row(height).header;
      return start + count;
    };
    const floor = this.#base.height;
    let high = this.blocks - 1;
    let low = high;
    for (let step = 1; low > floor && endOf(low - 1) > position; step *= 2) {
      high = low - 1;
      low = Math.max(floor, low - step);
    }
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (endOf(middle) > position) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  ids({ header, idsCrc }: Row): Uint8Array {
    const ids = this.#ids.read(header.start * HASH_BYTES, header.count * HASH_BYTES);
    if (this.crypto.crc32([ids]) !== idsCrc) {
      throw new DamageError(`${this.#ids.name} is damaged at block ${header.height}`);
    }
    return ids;
  }

  *rowsFrom(height: number): Generator<Row> {
    for (; height < this.blocks; height += ROWS_AT_ONCE) {
      const rows = this.#rows.read(height, Math.min(ROWS_AT_ONCE, this.blocks - height));
      for (const [i, row] of rows.entries()) yield decodeRow(row, height + i);
    }
  }

  peaksAt(blocks: number): Hash[] {
    return blocks === this.blocks ? [...this.peaks] : this.#nodes(peakRows(blocks));
  }

  path(height: number, blocks: number): Hash[] {
    return this.#nodes(pathRows(height, blocks));
  }

  #seek(length: number): void {
    this.#rows.seek(this.blocks);
    this.#tree.seek(nodeCount(this.blocks));
    this.#ids.leap(length * HASH_BYTES);
  }

  #nodes(rows: number[]): Hash[] {
    return rows.map((row) => this.#baseNodes.get(row) ?? toHex(this.#tree.read(row, 1)[0]!));
  }
}
