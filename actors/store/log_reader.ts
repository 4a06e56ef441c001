import { concat, type Hash, HASH_BYTES, KiB, MiB, NO_BYTES, toHex } from "../../protocol/bytes.ts";
import { runsProtocol2 } from "../../protocol/change/standing.ts";
import type { Block, BlockHeader, Origin } from "../../protocol/log/block.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { entrylessBodyOf } from "../../protocol/log/entryless.ts";
import { idPath } from "../../protocol/log/id_tree.ts";
import {
  type Anchor,
  type FinalityProof,
  MAX_SEGMENT_BLOCKS,
  type Receipt,
  type Segment,
} from "../../protocol/log/proof.ts";
import {
  HEADER_BYTES,
  MAX_PART_BYTES,
  type Start,
  type WindowPart,
} from "../../protocol/log/start.ts";
import { isOfBatch, type TimeProof } from "../../protocol/log/time_proof.ts";
import { idAt, parsePayload, transactionAt } from "../../protocol/log/transaction.ts";
import { type LogEntry, Refusal } from "../api.ts";
import { DamageError } from "./file.ts";
import type { Log } from "./log.ts";
import type { Row } from "./log_index.ts";

const MAX_DAMAGED_BLOCKS = 1024;
const ENTRIES_BYTES = 4 * MiB;
const SEGMENT_BYTES = 768 * KiB;

export interface DamageListener {
  block(height: number): void;
  index(error: DamageError): void;
}

export type LogReaderView =
  & Omit<LogReader, "log" | "damaged" | "forgetPruned" | "windowRequests">
  & {
    readonly damaged: ReadonlySet<number>;
  };

/** Reads the log for users and peers. It never gives out a damaged block, and reports each. */
export class LogReader {
  /** The heights of the blocks found damaged, and not yet mended. */
  readonly damaged: Set<number> = new Set();

  /** It rises while someone is skipping ahead to this log's start. */
  windowRequests = 0;

  constructor(readonly log: Log, readonly onDamage: DamageListener) {}

  /** Wrap every read of the log in this. A damaged index is refused, and built again at a restart. */
  guard<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      this.log.index.discard();
      this.onDamage.index(error);
      throw new Refusal("unavailable", `${error.message}, and is being built again`);
    }
  }

  /** As `guard`, for a read that can wait: `undefined` if it meets damage. */
  attempt<T>(read: () => T): T | undefined {
    try {
      return this.guard(read);
    } catch (error) {
      if (error instanceof Refusal) return undefined;
      throw error;
    }
  }

  /** `undefined` if it is damaged. */
  block(row: Row): Block | undefined {
    const { height } = row.header;
    if (this.damaged.has(height)) return undefined;
    const block = this.log.read(row);
    if (block || this.damaged.size === MAX_DAMAGED_BLOCKS) return block;
    this.damaged.add(height);
    this.onDamage.block(height);
    return undefined;
  }

  /** Block 0, which is kept for good. `undefined` if it is damaged. */
  firstBlock(): Block | undefined {
    return this.log.base?.firstBlock ?? this.block(this.log.index.row(0));
  }

  /** Call it when the log's base has moved. */
  forgetPruned(): void {
    for (const height of this.damaged) {
      if (height < this.log.firstHeight) this.damaged.delete(height);
    }
  }

  /** Refuses a position below `least`, which by default is the first that is kept. */
  checkKept(position: number, least: number = this.log.first): void {
    if (position >= 0 && position < least) throw this.#pruned(`position ${position}`);
  }

  /** Where this log begins, for one that must skip ahead. `seal` is one that the log has reached. */
  start(seal: Certificate | undefined): Start {
    const { base, index } = this.log;
    const { blocks } = this.#overCut(seal).checkpoint;
    const { closing, standing, firstBlock: { header: firstHeader } } = base!;
    const anchor = this.#anchor(closing.header.height, seal!);
    return { closing, standing, anchor, firstHeader, firstPath: index.path(0, blocks) };
  }

  /** Headers and ids below the cut, from a height or else from the first that is kept. */
  windowPart(height: number, seal: Certificate | undefined, limitBytes: number): WindowPart {
    const { index, firstHeight } = this.log;
    const { blocks } = this.#overCut(seal).checkpoint;
    this.windowRequests++;
    if (height >= firstHeight) throw new Refusal("not-found", `block ${height} is not pruned`);
    const [headers, ids]: [BlockHeader[], Uint8Array[]] = [[], []];
    let room = Math.min(limitBytes, MAX_PART_BYTES);
    for (const row of index.rowsFrom(Math.max(height, index.base.height))) {
      room -= HEADER_BYTES + row.header.count * HASH_BYTES;
      if (row.header.height === firstHeight || (room < 0 && headers.length > 0)) break;
      ids.push(index.ids(row));
      if (headers.push(row.header) === MAX_SEGMENT_BLOCKS) break;
    }
    const anchor = this.#anchor(headers.at(-1)!.height, seal!);
    return { headers, ids: concat(ids), path: index.path(headers[0]!.height, blocks), anchor };
  }

  entries(from: number, limit: number): LogEntry[] {
    this.checkKept(from);
    const { index, committee, length } = this.log;
    const end = Math.min(from + limit, length);
    const entries: LogEntry[] = [];
    let bytes = 0;
    let batch: { origin: Origin; timeMs: number | undefined } | undefined;
    if (from >= end) return entries;
    for (const row of index.rowsFrom(index.heightOf(from))) {
      const { start, count } = row.header;
      if (start >= end || bytes >= ENTRIES_BYTES) break;
      if (count === 0) continue;
      const block = this.#read(row, entries.length > 0);
      if (!block) break;
      if (!batch || !isOfBatch(batch.origin, row.header)) {
        const own = this.#batchBlockOf(row);
        const body = own && this.#read(own, entries.length > 0);
        if (own && !body) break;
        batch = { origin: row.header, timeMs: body && entrylessBodyOf(body)?.timeMs };
      }
      const { timeMs } = batch;
      const payload = parsePayload(committee, block.body);
      const ids = index.ids(row);
      for (let i = Math.max(0, from - start); i < Math.min(count, end - start); i++) {
        const { key, data } = transactionAt(payload, i);
        entries.push({ position: start + i, id: toHex(idAt(ids, i)), key, data, timeMs });
      }
      bytes += row.size;
    }
    return entries;
  }

  id(position: number): Hash {
    this.checkKept(position);
    const { index } = this.log;
    const row = index.row(index.heightOf(position));
    return toHex(idAt(index.ids(row), position - row.header.start));
  }

  /** It needs no body, so it reaches back to the first id that is kept. */
  receipt(position: number, certificate: Certificate): Receipt {
    this.checkKept(position, this.log.firstId);
    const { index } = this.log;
    const row = index.row(index.heightOf(position));
    const { header } = row;
    return { header, ids: index.ids(row), anchor: this.#anchor(header.height, certificate) };
  }

  proof(position: number, certificate: Certificate): FinalityProof {
    this.checkKept(position);
    const { header, ids, anchor } = this.receipt(position, certificate);
    const place = position - header.start;
    const groups = idPath(this.log.committee.crypto, ids, place);
    return { position, id: toHex(idAt(ids, place)), groups, header, anchor };
  }

  timeProof(position: number, { checkpoint }: Certificate): TimeProof {
    this.checkKept(position);
    const { index } = this.log;
    const [first, row] = this.#startOfBatch(index.row(index.heightOf(position)));
    const isOwn = row && isOfBatch(row.header, first.header);
    const before = isOwn ? this.#read(row, false) : row && { header: row.header, body: NO_BYTES };
    return {
      first: first.header,
      path: index.path(first.header.height, checkpoint.blocks),
      before,
    };
  }

  segment(
    height: number,
    certificate: Certificate,
    limit: number = MAX_SEGMENT_BLOCKS,
    limitBytes: number = SEGMENT_BYTES,
  ): Segment {
    const end = Math.min(height + limit, certificate.checkpoint.blocks);
    const blocks = this.blocks(height, end, Math.min(limitBytes, SEGMENT_BYTES));
    return { blocks, anchor: this.#anchor(height + blocks.length - 1, certificate) };
  }

  /** One block at least, whatever its size. */
  blocks(height: number, end: number, limitBytes: number): Block[] {
    const { base, firstHeight } = this.log;
    if (base && height === 0 && end === 1) return [base.firstBlock];
    if (height < firstHeight) throw this.#pruned(`block ${height}`);
    const blocks: Block[] = [];
    let bytes = 0;
    for (const row of this.log.index.rowsFrom(height)) {
      bytes += row.size;
      if (row.header.height >= end || (blocks.length > 0 && bytes > limitBytes)) break;
      const block = this.#read(row, blocks.length > 0);
      if (!block) break;
      blocks.push(block);
    }
    return blocks;
  }

  /** The first block of entries in this one's batch, and the block before that. */
  #startOfBatch(first: Row): [Row, Row | undefined] {
    while (first.header.height > 0) {
      const before = this.log.index.row(first.header.height - 1);
      if (before.header.count === 0 || !isOfBatch(before.header, first.header)) {
        return [first, before];
      }
      first = before;
    }
    return [first, undefined];
  }

  #batchBlockOf(row: Row): Row | undefined {
    return runsProtocol2(this.log.standing, row.header.epoch)
      ? this.#startOfBatch(row)[1]
      : undefined;
  }

  #anchor(height: number, certificate: Certificate): Anchor {
    const { index } = this.log;
    const { blocks } = certificate.checkpoint;
    if (blocks < index.base.height) throw new Refusal("unavailable", "it is catching up");
    return { path: index.path(height, blocks), peaks: index.peaksAt(blocks), certificate };
  }

  #overCut(seal: Certificate | undefined): Certificate {
    const { base, firstHeight } = this.log;
    if (!base) throw new Refusal("not-found", "nothing is pruned");
    if (seal && seal.checkpoint.blocks >= firstHeight) return seal;
    throw new Refusal("unavailable", "it is catching up");
  }

  #pruned(what: string): Refusal {
    const { first } = this.log;
    return new Refusal("pruned", `${what} is pruned; the first position kept is ${first}`, first);
  }

  /** An answer that already has something stops short of a damaged block. An empty one fails. */
  #read(row: Row, mayStopShort: boolean): Block | undefined {
    const block = this.block(row);
    if (block || mayStopShort) return block;
    throw new Refusal(
      "unavailable",
      `block ${row.header.height} is damaged on this disk, and is being fetched again from peers`,
    );
  }
}
