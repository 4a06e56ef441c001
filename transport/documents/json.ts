// Parses the JSON that people edit. An error names the file and the key, but never a value, which
// could be a secret.
import { type Node, parseTree, printParseErrorCode, visit } from "jsonc-parser";
import type { z } from "zod";
import { checkSchema } from "../../protocol/schema_faults.ts";

/** Our own files have four levels. The parser recurses, so it needs some limit. */
const MAX_DEPTH = 32;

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
  let depth = 0;
  const enter = (offset: number): void => {
    if (++depth > MAX_DEPTH) fail(offset, `it is nested more than ${MAX_DEPTH} levels deep`);
  };
  const leave = (): void => void depth--;
  const options = { allowTrailingComma: true };
  visit(text, {
    onObjectBegin: enter,
    onArrayBegin: enter,
    onObjectEnd: leave,
    onArrayEnd: leave,
    onError(error, offset): void {
      const cause = printParseErrorCode(error).replace(/\B[A-Z]/g, " $&").toLowerCase();
      fail(offset, `not JSON: ${cause}`);
    },
  }, options);
  return valueOf(parseTree(text, [], options)!);
}

export function checked<T>(name: string, schema: z.ZodType<T>, json: unknown): T {
  const result = checkSchema(schema, json);
  if ("value" in result) return result.value;
  throw new Error(`${name}: ${result.faults}`);
}

/** Checks a file's JSON, whose `format` key must be `format`, such as `aleph-keys/1`. */
export function formatted<T>(path: string, format: string, schema: z.ZodType<T>, json: unknown): T {
  const { format: found, ...fields } = Object(json);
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
