// Reads what a user names as a file, which may be a pipe, a device, or `-` for standard input.
import { concat, KiB, MiB } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { decodeText } from "./text.ts";

const MAX_FILE_BYTES = 4 * MiB;
const CAUSES: Record<string, string> = {
  ENOENT: "no such file",
  ENOTDIR: "no such file",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
};

let isClaimed = false;

export function nameOf(path: string): string {
  return path === "-" ? "standard input" : path;
}

/** A second reader would find it empty, and take that for the user's word. */
export function claimStandardInput(): void {
  if (isClaimed) throw new Error("it can stand for one file only");
  isClaimed = true;
}

export function unreadable(name: string, error: unknown): Error {
  return new Error(`cannot read ${name}: ${CAUSES[Object(error).code] ?? messageOf(error)}`);
}

/** It counts as it reads, since a pipe or a device does not tell its size. */
function readBounded(file: Pick<Deno.FsFile, "readSync">): Uint8Array {
  const buffer = new Uint8Array(64 * KiB);
  const chunks: Uint8Array[] = [];
  for (let length = 0, count; (count = file.readSync(buffer)) !== null;) {
    if ((length += count) > MAX_FILE_BYTES) throw new Error("it is above 4 MiB");
    chunks.push(buffer.slice(0, count));
  }
  return concat(chunks);
}

export function readBytes(path: string): Uint8Array {
  try {
    if (path === "-") claimStandardInput();
    using file = path === "-" ? undefined : Deno.openSync(path);
    return readBounded(file ?? Deno.stdin);
  } catch (error) {
    throw unreadable(nameOf(path), error);
  }
}

export function readText(path: string): string {
  return decodeText(nameOf(path), readBytes(path));
}
