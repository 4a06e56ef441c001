// Reads and writes the files that people edit.
import type { z } from "zod";
import { MiB } from "../protocol/bytes.ts";
import { messageOf } from "../protocol/errors.ts";
import { formatted, parseJson } from "../transport/json.ts";
import { decodeText } from "./text.ts";

export { checked, jsonText, parseJson } from "../transport/json.ts";

const MAX_FILE_BYTES = 4 * MiB;

export function exists(path: string): boolean {
  try {
    Deno.statSync(path);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw error;
  }
}

export function readText(path: string): string {
  let bytes: Uint8Array;
  try {
    if (Deno.statSync(path).size > MAX_FILE_BYTES) throw new Error("it is above 4 MiB");
    bytes = Deno.readFileSync(path);
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "no such file" : messageOf(error);
    throw new Error(`cannot read ${path}: ${cause}`);
  }
  return decodeText(path, bytes);
}

export function readJsonFile<T>(path: string, format: string, schema: z.ZodType<T>): T {
  return formatted(path, format, schema, parseJson(path, readText(path)));
}

/** Writes a flushed file. Unless told to `replace`, it refuses one that exists. */
export function writeTextFile(
  path: string,
  text: string,
  { secret = false, replace = false }: { secret?: boolean; replace?: boolean } = {},
): void {
  if (!replace && exists(path)) throw new Error(`${path} exists already; it is left as it is`);
  const draft = `${path}.draft`;
  if (exists(draft)) Deno.removeSync(draft);
  Deno.writeTextFileSync(draft, text, { createNew: true, mode: secret ? 0o600 : 0o644 });
  using file = Deno.openSync(draft, { write: true });
  file.syncSync();
  Deno.renameSync(draft, path);
}
