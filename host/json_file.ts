// Reads the files that people edit. An error names the file and the key, but never a value, which
// could be a secret.
import { type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import type { z } from "zod";
import { MiB } from "../protocol/bytes.ts";
import { messageOf } from "../protocol/errors.ts";
import { decodeText } from "./text.ts";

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

/** JSON with comments and trailing commas. A repeated key is an error. */
export function parseJson(name: string, text: string): unknown {
  const fail = (offset: number, cause: string): never => {
    throw new Error(`${name}, line ${text.slice(0, offset).split(/\r\n?|\n/).length}: ${cause}`);
  };
  const valueOf = ({ type, value, children = [] }: Node): unknown => {
    if (type === "array") return children.map(valueOf);
    if (type !== "object") return value;
    const entries = new Map<string, unknown>();
    for (const [key, member] of children.map((property) => property.children as [Node, Node])) {
      if (entries.has(key.value)) fail(key.offset, `the key "${key.value}" is given twice`);
      entries.set(key.value, valueOf(member));
    }
    return Object.fromEntries(entries);
  };
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  for (const { offset, error } of errors) {
    const cause = printParseErrorCode(error).replace(/\B[A-Z]/g, " $&").toLowerCase();
    fail(offset, `not JSON: ${cause}`);
  }
  return valueOf(tree!);
}

export function checked<T>(name: string, schema: z.ZodType<T>, json: unknown): T {
  const result = schema.safeParse(json, {
    error: (issue) => issue.input === undefined ? "is missing" : undefined,
  });
  if (result.success) return result.data;
  const causes = result.error.issues.slice(0, 8).map((issue) => {
    const at = (...keys: PropertyKey[]): string => `"${[...issue.path, ...keys].join(".")}"`;
    if (issue.code === "unrecognized_keys") {
      return `unknown key ${issue.keys.map((key) => at(key)).join(", ")}`;
    }
    return issue.path.length > 0
      ? `${at()} ${issue.message.replace(/^Invalid input: /, "")}`
      : issue.message;
  });
  throw new Error(`${name}: ${causes.join("; ")}`);
}

/** Reads a file whose `format` key must be `format`, such as `aleph-keys/1`. */
export function readJsonFile<T>(path: string, format: string, schema: z.ZodType<T>): T {
  const { format: found, ...fields } = Object(parseJson(path, readText(path)));
  if (found === format) return checked(path, schema, fields);
  if (typeof found === "string" && found.split("/")[0] === format.split("/")[0]) {
    throw new Error(
      `${path} has format ${found}, and this release reads ${format}; upgrade aleph-actors`,
    );
  }
  const was = typeof found === "string" && found.startsWith("aleph-") ? `, not "${found}"` : "";
  throw new Error(`${path} must have "format": "${format}"${was}; is it the right file?`);
}

export function jsonText(format: string, fields: object): string {
  return JSON.stringify({ format, ...fields }, null, 2) + "\n";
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
