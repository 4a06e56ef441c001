// Keeps the log's files in pieces, so that their oldest bytes can go by deleting a file. `name` is the
// piece at offset 0, and `name.<offset>` a later one. Offsets never change, so nothing is ever copied.
import { concat, lengthOf, MiB, NO_BYTES } from "../../protocol/bytes.ts";
import type { Disk } from "../ports.ts";

export const MAX_PIECE_BYTES: number = 256 * MiB;
const PIECE = /^(log\.(?:blocks|index|ids|tree))(?:\.([1-9]\d*))?$/;

interface Piece {
  readonly name: string;
  readonly offset: number;
  end: number;
}

/** The file that this is a piece of, or else its own name. */
export function wholeNameOf(name: string): string {
  return PIECE.exec(name)?.[1] ?? name;
}

/** A disk on which those files look whole. A read stops short at a hole. Other files pass through. */
export class PiecedDisk implements Disk {
  /** By ascending offset. */
  readonly #files = new Map<string, Piece[]>(
    ["log.blocks", "log.index", "log.ids", "log.tree"].map((name) => [name, []]),
  );
  readonly #unflushed = new Set<Piece>();

  constructor(readonly disk: Disk, readonly pieceBytes: number = MAX_PIECE_BYTES) {
    for (const name of disk.list()) {
      const [, whole, digits = 0] = PIECE.exec(name) ?? [];
      const [offset, size] = [Number(digits), whole ? disk.size(name) : 0];
      if (size > 0) this.#files.get(whole!)!.push({ name, offset, end: offset + size });
    }
    for (const pieces of this.#files.values()) {
      pieces.sort((a, b) => a.offset - b.offset);
      // A killed process may have left it so.
      if (pieces.length > 0) this.#unflushed.add(pieces.at(-1)!);
    }
  }

  list(): string[] {
    return [...new Set(this.disk.list().map(wholeNameOf))];
  }

  size(name: string): number {
    const pieces = this.#files.get(name);
    return pieces ? pieces.at(-1)?.end ?? 0 : this.disk.size(name);
  }

  read(name: string, offset: number, length: number): Uint8Array {
    const pieces = this.#files.get(name);
    if (!pieces) return this.disk.read(name, offset, length);
    const parts: Uint8Array[] = [];
    const end = offset + length;
    for (let i = indexAt(pieces, offset); offset < end; i++) {
      const piece = pieces[i];
      if (!piece || offset < piece.offset || offset >= piece.end) break;
      const wanted = Math.min(end, piece.end) - offset;
      parts.push(this.disk.read(piece.name, offset - piece.offset, wanted));
      offset += parts.at(-1)!.length;
    }
    return parts.length > 1 ? concat(parts) : parts[0] ?? NO_BYTES;
  }

  append(name: string, parts: readonly Uint8Array[]): void {
    const pieces = this.#files.get(name);
    if (!pieces) return this.disk.append(name, parts);
    const [last, length] = [pieces.at(-1), lengthOf(parts)];
    if (!last || last.end - last.offset + length > this.pieceBytes) {
      return this.overwrite(name, this.size(name), concat(parts));
    }
    this.disk.append(last.name, parts);
    last.end += length;
    this.#unflushed.add(last);
  }

  /** It may also fill a hole, or write beyond the end. */
  overwrite(name: string, offset: number, bytes: Uint8Array): void {
    const pieces = this.#files.get(name);
    if (!pieces) return this.disk.overwrite(name, offset, bytes);
    while (bytes.length > 0) {
      let i = indexAt(pieces, offset);
      let piece = pieces[i];
      let length: number;
      if (piece && offset < piece.end) {
        length = Math.min(bytes.length, piece.end - offset);
        this.disk.overwrite(piece.name, offset - piece.offset, bytes.subarray(0, length));
      } else {
        if (!piece || offset > piece.end || offset - piece.offset >= this.pieceBytes) {
          // Or else a loss of power could leave a hole before blocks that are whole.
          this.flush(name);
          piece = { name: offset === 0 ? name : `${name}.${offset}`, offset, end: offset };
          pieces.splice(++i, 0, piece);
        }
        const end = Math.min(piece.offset + this.pieceBytes, pieces[i + 1]?.offset ?? Infinity);
        length = Math.min(bytes.length, end - offset);
        this.disk.append(piece.name, [bytes.subarray(0, length)]);
        piece.end += length;
      }
      this.#unflushed.add(piece);
      offset += length;
      bytes = bytes.subarray(length);
    }
  }

  truncate(name: string, size: number): void {
    const pieces = this.#files.get(name);
    if (!pieces) return this.disk.truncate(name, size);
    for (let piece; (piece = pieces.at(-1)) && piece.end > size;) {
      piece.end = Math.max(size, piece.offset);
      this.disk.truncate(piece.name, piece.end - piece.offset);
      this.#unflushed.add(piece);
      if (piece.end > piece.offset) return;
      // A loss of power may undo a removal, and then the piece must be empty.
      this.disk.flush(piece.name);
      this.#remove(pieces.pop()!);
    }
  }

  flush(name: string): void {
    if (!this.#files.has(name)) return this.disk.flush(name);
    for (const piece of this.#unflushed) {
      if (wholeNameOf(piece.name) !== name) continue;
      this.disk.flush(piece.name);
      this.#unflushed.delete(piece);
    }
  }

  replace(name: string, bytes: Uint8Array): void {
    this.disk.replace(name, bytes);
  }

  remove(name: string): void {
    this.disk.remove(name);
  }

  /** The oldest piece's name, if all of it lies below the offset. */
  oldestBelow(name: string, offset: number): string | undefined {
    const [oldest] = this.#files.get(name)!;
    return oldest && oldest.end <= offset ? oldest.name : undefined;
  }

  /** Deletes that piece, and gives its size, or else 0. */
  dropOldestBelow(name: string, offset: number): number {
    if (!this.oldestBelow(name, offset)) return 0;
    const piece = this.#files.get(name)!.shift()!;
    this.#remove(piece);
    return piece.end - piece.offset;
  }

  #remove(piece: Piece): void {
    this.#unflushed.delete(piece);
    this.disk.remove(piece.name);
  }
}

/** The last piece that begins at or before an offset, or -1. */
function indexAt(pieces: readonly Piece[], offset: number): number {
  return pieces.findLastIndex((piece) => piece.offset <= offset);
}
