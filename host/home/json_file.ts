// Reads and writes the files that people edit.
import { dirname, resolve } from "node:path";
import type { z } from "zod";
import { formatted, parseJson } from "../../transport/documents/json.ts";
import { nameOf, readText } from "../io/input.ts";
import { flushFolder } from "./flush_folder.ts";

export { checked, jsonText, parseJson } from "../../transport/documents/json.ts";
export { readText };

/** `-` is standard input, which always does. */
export function exists(path: string): boolean {
  try {
    if (path !== "-") Deno.statSync(path);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) {
      return false;
    }
    throw error;
  }
}

export function readJsonFile<T>(path: string, format: string, schema: z.ZodType<T>): T {
  const name = nameOf(path);
  return formatted(name, format, schema, parseJson(name, readText(path)));
}

/** Makes a folder and those above it, so that they outlast a loss of power. */
export function makeFolder(path: string, mode?: number): void {
  const absolute = resolve(path);
  if (exists(absolute)) {
    if (Deno.statSync(absolute).isDirectory) return;
    throw new Error(`${path} is a file, and a folder is needed there`);
  }
  makeFolder(dirname(absolute), mode);
  Deno.mkdirSync(absolute, { recursive: true, mode });
  flushFolder(dirname(absolute));
}

interface WriteOptions {
  readonly secret?: boolean;
  readonly replace?: boolean;
  /** Where it is written before it takes its name. */
  readonly draft?: string;
  /** A file whose owner and mode it takes, so that whoever could read that one can read this. */
  readonly like?: Deno.FileInfo | undefined;
}

function copyAccess(path: string, { uid, gid, mode }: Deno.FileInfo): void {
  const bits = (mode ?? 0o600) & 0o777;
  const made = Deno.statSync(path);
  if (uid !== made.uid || (gid !== made.gid && bits & 0o070)) Deno.chownSync(path, uid, gid);
  Deno.chmodSync(path, bits);
}

/** Writes a file that outlasts a loss of power. Unless told to `replace`, it refuses one that exists. */
export function writeTextFile(
  path: string,
  text: string,
  { secret = false, replace = false, draft = `${path}.draft`, like }: WriteOptions = {},
): void {
  if (!replace && exists(path)) throw new Error(`${path} exists already; it is left as it is`);
  if (!exists(resolve(dirname(path)))) throw new Error(`cannot write ${path}: no such folder`);
  if (exists(draft)) Deno.removeSync(draft);
  try {
    Deno.writeTextFileSync(draft, text, { createNew: true, mode: secret ? 0o600 : 0o644 });
    using file = Deno.openSync(draft, { write: true });
    if (like) copyAccess(draft, like);
    file.syncSync();
    Deno.renameSync(draft, path);
  } catch (error) {
    // It may hold a secret.
    if (exists(draft)) Deno.removeSync(draft);
    throw error;
  }
  flushFolder(dirname(path));
}
