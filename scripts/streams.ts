import { utf8 } from "../protocol/bytes.ts";
import { messageOf } from "../protocol/errors.ts";

/** Unlike `console.log`, it throws when nobody reads any more. */
export function print(...lines: string[]): void {
  const bytes = utf8(lines.map((line) => `${line}\n`).join(""));
  for (let done = 0; done < bytes.length;) done += Deno.stdout.writeSync(bytes.subarray(done));
}

/** A file's bytes, or for `-` standard input's. */
export function openInput(path: string): ReadableStream<Uint8Array> {
  try {
    if (path === "-") return Deno.stdin.readable;
    if (Deno.statSync(path).isDirectory) throw new Error("it is a folder");
    return Deno.openSync(path).readable;
  } catch (error) {
    const cause = error instanceof Deno.errors.NotFound ? "no such file" : messageOf(error);
    throw new Error(`cannot read ${path}: ${cause}`);
  }
}

export function nameOf(path: string): string {
  return path === "-" ? "standard input" : path;
}
