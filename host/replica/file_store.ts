// A replica's snapshot in a file, in Deno and Node.
import { mkdir, open, readdir, readFile, rename, rm } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";
import { AlephError } from "../../transport/client/errors.ts";
import type { SnapshotStore } from "../../transport/replica/api.ts";

const DRAFT_ENDING = /^\.[0-9a-f-]{36}\.draft$/;

function unlessMissing(error: unknown): undefined {
  if (Object(error).code !== "ENOENT") throw error;
}

/** With `text` it makes the file. Without, it flushes a folder. */
async function flush(path: string, text?: string): Promise<void> {
  const file = await open(path, text === undefined ? "r" : "wx", 0o600);
  try {
    if (text !== undefined) await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

export class FileStore implements SnapshotStore {
  readonly #path: string;

  constructor(path: string) {
    if (typeof path !== "string" || path === "") {
      throw new AlephError("invalid", "fileStore takes the name of a file");
    }
    this.#path = resolve(path);
  }

  /** It also removes the drafts that a crash has left. */
  async load(): Promise<string | undefined> {
    const [folder, own] = [dirname(this.#path), basename(this.#path)];
    for (const name of await readdir(folder).catch(unlessMissing) ?? []) {
      if (name.startsWith(own) && DRAFT_ENDING.test(name.slice(own.length))) {
        await rm(join(folder, name), { force: true });
      }
    }
    return await readFile(this.#path, "utf8").catch(unlessMissing);
  }

  /** Each draft has a name of its own, so that even two processes leave a whole snapshot. */
  async save(snapshot: string): Promise<void> {
    const [folder, draft] = [dirname(this.#path), `${this.#path}.${crypto.randomUUID()}.draft`];
    await mkdir(folder, { recursive: true });
    try {
      await flush(draft, snapshot);
      await rename(draft, this.#path);
    } catch (error) {
      await rm(draft, { force: true });
      throw error;
    }
    // Windows cannot open a folder.
    if (process.platform !== "win32") await flush(folder);
  }
}
