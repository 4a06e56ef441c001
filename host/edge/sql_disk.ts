// A Durable Object's SQLite storage as a disk: each file is a run of pages, all full but the last.
//
// `flush` has nothing to do. The runtime commits all writes of one turn of its event loop as one
// transaction, and commits those in order. Its output gate holds back each WebSocket message and each
// response until all that was written before it is durable, and drops them with the object if that
// fails. So a crash leaves the disk as it was between two turns, and nothing has left that rests on
// a later state. That holds only while all output goes through the object's own I/O.
import type { Disk } from "../../actors/ports.ts";
import { concat, KiB, NO_BYTES } from "../../protocol/bytes.ts";
import type { DurableState } from "./api.ts";

/** Far below the 2 MB that a row may hold, since each append writes the last page anew. */
export const PAGE_BYTES: number = 16 * KiB;

export type SqlStorage = Pick<DurableState["storage"], "sql" | "transactionSync">;

export class SqlDisk implements Disk {
  readonly #storage: SqlStorage;
  readonly #sizes = new Map<string, number>();

  constructor(storage: SqlStorage) {
    this.#storage = storage;
    this.#run(
      "CREATE TABLE IF NOT EXISTS aleph_pages " +
        "(name TEXT NOT NULL, page INTEGER NOT NULL, bytes BLOB NOT NULL, PRIMARY KEY (name, page))",
    );
    const files = this.#run("SELECT name, max(page) AS last FROM aleph_pages GROUP BY name");
    for (const { name, last } of files as { name: string; last: number }[]) {
      this.#sizes.set(name, last * PAGE_BYTES + this.#page(name, last).length);
    }
  }

  list(): string[] {
    return [...this.#sizes.keys()];
  }

  size(name: string): number {
    return this.#sizes.get(name) ?? 0;
  }

  read(name: string, offset: number, length: number): Uint8Array {
    const end = Math.min(offset + length, this.size(name));
    if (end <= offset) return NO_BYTES;
    const result = new Uint8Array(end - offset);
    for (let at = offset; at < end;) {
      const from = at % PAGE_BYTES;
      const count = Math.min(end - at, PAGE_BYTES - from);
      const page = this.#page(name, Math.floor(at / PAGE_BYTES));
      result.set(page.subarray(from, from + count), at - offset);
      at += count;
    }
    return result;
  }

  append(name: string, parts: readonly Uint8Array[]): void {
    this.overwrite(name, this.size(name), concat(parts));
  }

  overwrite(name: string, offset: number, bytes: Uint8Array): void {
    const size = this.size(name);
    if (offset > size) return this.append(name, [new Uint8Array(offset - size), bytes]);
    if (size === 0) return this.replace(name, bytes);
    this.#change(
      name,
      Math.max(size, offset + bytes.length),
      () => this.#write(name, size, offset, bytes),
    );
  }

  truncate(name: string, size: number): void {
    if (size >= this.size(name)) return this.overwrite(name, size, NO_BYTES);
    const last = Math.max(0, Math.ceil(size / PAGE_BYTES) - 1);
    this.#change(name, size, () => {
      this.#dropFrom(name, last + 1);
      this.#put(name, last, this.#page(name, last).subarray(0, size - last * PAGE_BYTES));
    });
  }

  flush(): void {}

  replace(name: string, bytes: Uint8Array): void {
    this.#change(name, bytes.length, () => {
      this.#dropFrom(name, 0);
      if (bytes.length === 0) this.#put(name, 0, bytes);
      this.#write(name, 0, 0, bytes);
    });
  }

  remove(name: string): void {
    this.#dropFrom(name, 0);
    this.#sizes.delete(name);
  }

  /** The turn's transaction is committed even if a statement has failed, so each change has its own. */
  #change(name: string, size: number, body: () => void): void {
    this.#storage.transactionSync(body);
    this.#sizes.set(name, size);
  }

  #write(name: string, size: number, offset: number, bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length;) {
      const [page, from] = [Math.floor((offset + done) / PAGE_BYTES), (offset + done) % PAGE_BYTES];
      const part = bytes.subarray(done, done + PAGE_BYTES - from);
      const isWhole = from === 0 && part.length >= Math.min(PAGE_BYTES, size - page * PAGE_BYTES);
      const old = isWhole ? NO_BYTES : this.#page(name, page);
      this.#put(
        name,
        page,
        concat([old.subarray(0, from), part, old.subarray(from + part.length)]),
      );
      done += part.length;
    }
  }

  /** A missing page reads as zeros, which the stores' checksums then report as damage. */
  #page(name: string, page: number): Uint8Array {
    const [row] = this.#run(
      "SELECT bytes FROM aleph_pages WHERE name = ? AND page = ?",
      name,
      page,
    );
    return new Uint8Array(row?.bytes as ArrayBuffer ?? new ArrayBuffer(PAGE_BYTES));
  }

  #put(name: string, page: number, bytes: Uint8Array): void {
    this.#run(
      "INSERT INTO aleph_pages VALUES (?, ?, coalesce(?, x'')) " +
        "ON CONFLICT (name, page) DO UPDATE SET bytes = excluded.bytes",
      name,
      page,
      bytes,
    );
  }

  #dropFrom(name: string, page: number): void {
    this.#run("DELETE FROM aleph_pages WHERE name = ? AND page >= ?", name, page);
  }

  #run(query: string, ...bindings: unknown[]): Record<string, unknown>[] {
    return this.#storage.sql.exec(query, ...bindings).toArray();
  }
}
