// What `submit` reads. All that can be checked before anything is sent, is.
import { fstatSync, openSync, readSync, statSync } from "node:fs";
import { claimStandardInput, nameOf, readBytes, unreadable } from "../../host/io/input.ts";
import { lineGroupsOf } from "../../host/io/text.ts";
import { warn } from "../../host/processes/program.ts";
import { KiB, utf8 } from "../../protocol/bytes.ts";
import { chunksOf } from "./streams.ts";

const CHUNK_BYTES = 64 * KiB;

export interface Input {
  /** What its parts are called. An empty line is passed over, and an empty text is ordered. */
  readonly noun: "line" | "text" | "file";
  /** Whether it has an end, and has been read to that once. */
  readonly isChecked: boolean;
  readonly groups: Iterable<readonly (string | Uint8Array)[]> | AsyncIterable<string[]>;
}

export function checkedTexts(texts: string[], maxBytes: number): Input {
  const long = texts.findIndex((text) => utf8(text).length > maxBytes);
  if (long >= 0) throw new Error(`text ${long + 1} is above the limit of ${maxBytes} bytes`);
  return { noun: "text", isChecked: true, groups: [texts] };
}

export function checkedBinary(path: string, maxBytes: number): Input {
  const bytes = readBytes(path);
  if (bytes.length <= maxBytes) return { noun: "file", isChecked: true, groups: [[bytes]] };
  throw new Error(`${nameOf(path)} has ${bytes.length} bytes, above the limit of ${maxBytes}`);
}

/** `undefined` for what can be read only once. */
function openRegular(path: string): number | undefined {
  try {
    const stats = path === "-" ? fstatSync(0) : statSync(path);
    if (stats.isDirectory()) throw new Error("it is a folder");
    if (!stats.isFile()) return undefined;
    if (path !== "-") return openSync(path, "r");
    claimStandardInput();
    return 0;
  } catch (error) {
    throw unreadable(nameOf(path), error);
  }
}

/** A file that is read twice. Standard input need not start at 0, and a file may grow meanwhile. */
class Rereader {
  #length = 0;
  #end = 0;

  constructor(readonly fd: number) {}

  *first(): Generator<Uint8Array> {
    while (true) {
      this.#end = Math.max(this.#length, fstatSync(this.fd).size);
      const chunk = this.#read(CHUNK_BYTES, null);
      if (chunk.length === 0) return;
      this.#length += chunk.length;
      yield chunk;
    }
  }

  *again(): Generator<Uint8Array> {
    for (let at = this.#end - this.#length; at < this.#end;) {
      const chunk = this.#read(Math.min(CHUNK_BYTES, this.#end - at), at);
      if (chunk.length === 0) throw new Error("the file has shrunk since it was checked");
      at += chunk.length;
      yield chunk;
    }
  }

  #read(length: number, position: number | null): Uint8Array {
    const chunk = new Uint8Array(length);
    return chunk.subarray(0, readSync(this.fd, chunk, 0, length, position));
  }
}

export async function checkedLines(path: string, maxBytes: number): Promise<Input> {
  const name = nameOf(path);
  const fd = openRegular(path);
  if (fd === undefined) {
    if (path === "-" && Deno.stdin.isTerminal()) warn("One on each line; Ctrl-D ends.");
    return { noun: "line", isChecked: false, groups: lineGroupsOf(name, chunksOf(path), maxBytes) };
  }
  const file = new Rereader(fd);
  for await (const _ of lineGroupsOf(name, file.first(), maxBytes)) continue;
  return { noun: "line", isChecked: true, groups: lineGroupsOf(name, file.again(), maxBytes) };
}
