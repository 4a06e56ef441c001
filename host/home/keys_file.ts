import { dirname } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import { type KeysFile, keysText, parseKeys } from "../../transport/documents/keys_format.ts";
import { readText, writeTextFile } from "./json_file.ts";

export type { KeysFile, Marks } from "../../transport/documents/keys_format.ts";

export function readKeys(path: string): KeysFile {
  return parseKeys(path, readText(path));
}

export function writeKeys(path: string, file: KeysFile): void {
  writeTextFile(path, keysText(file), { secret: true });
}

/** The validator and `upgrade` may mark a home at the same moment, so each has a draft of its own. */
function draftOf(path: string, by: "validator" | "operator"): string {
  return `${path}.${by}.draft`;
}

/** The files that a validator writes to mark its home, as long as that has yet to be done. */
export function filesToMark(path: string): string[] {
  if (readKeys(path).marks) return [];
  const real = Deno.realPathSync(path);
  return [real, draftOf(real, "validator")];
}

/** Rewrites the file in one step, where it really is, for its owner. Gives whether it had to. */
export function markKeys(path: string, by: "validator" | "operator"): boolean {
  const { keys, marks } = readKeys(path);
  const consents = by === "operator";
  if (marks && (marks.consents || !consents)) return false;
  const real = Deno.realPathSync(path);
  const text = keysText({ keys, marks: { consents, firstProtocol: marks?.firstProtocol ?? 1 } });
  // The operator may be root, and the validator must still be able to read its keys.
  const like = by === "operator" ? Deno.statSync(real) : undefined;
  try {
    writeTextFile(real, text, { secret: true, replace: true, draft: draftOf(real, by), like });
  } catch (cause) {
    throw new Error(
      `cannot rewrite ${real} (${messageOf(cause)}); run aleph upgrade as a user who may write ` +
        `in ${dirname(real)}, or on a copy of the home, and put that copy's keys in their place`,
      { cause },
    );
  }
  return true;
}
