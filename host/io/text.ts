// Text as people and their editors save it: UTF-8 or UTF-16, with or without a byte-order mark.
import { concat, utf8 } from "../../protocol/bytes.ts";
import { markedEncodingOf } from "../../transport/documents/encoding.ts";

const [LF, CR] = [10, 13];
const LINE_END = /\r\n?|\n/;

class Encoding {
  /** Of a code unit, in bytes. */
  readonly width: number;
  readonly #decoder: TextDecoder;

  /** Two bytes tell, since all our formats start with an ASCII character. */
  constructor(bytes: Uint8Array) {
    const [first, second] = bytes;
    const label = markedEncodingOf(bytes) ??
      (first && second === 0 ? "utf-16le" : first === 0 && second ? "utf-16be" : "utf-8");
    this.width = label === "utf-8" ? 1 : 2;
    this.#decoder = new TextDecoder(label, { fatal: true, ignoreBOM: true });
  }

  /** How many of the bytes are whole lines. */
  wholeLength(bytes: Uint8Array): number {
    let end = bytes.length - bytes.length % this.width;
    while (end > 0 && !this.#endsLine(bytes, end)) end -= this.width;
    return end;
  }

  /** The text of all lines, or of those before the first that cannot be decoded. */
  decode(bytes: Uint8Array): { text: string; isWhole: boolean } {
    let text = this.#tryDecode(bytes);
    if (text !== undefined) return { text, isWhole: true };
    text = "";
    for (let start = 0, end = this.width; end <= bytes.length; end += this.width) {
      if (!this.#endsLine(bytes, end)) continue;
      const line = this.#tryDecode(bytes.subarray(start, end));
      if (line === undefined) break;
      [text, start] = [text + line, end];
    }
    return { text, isWhole: false };
  }

  #endsLine(bytes: Uint8Array, end: number): boolean {
    const [first, last] = [bytes[end - this.width]!, bytes[end - 1]!];
    if (this.width === 1) return last === LF || last === CR;
    const unit = this.#decoder.encoding === "utf-16le" ? last << 8 | first : first << 8 | last;
    return unit === LF || unit === CR;
  }

  #tryDecode(bytes: Uint8Array): string | undefined {
    try {
      return this.#decoder.decode(bytes);
    } catch {
      return undefined;
    }
  }
}

function notText(name: string, line: number): Error {
  return new Error(`${name}, line ${line}: not UTF-8 or UTF-16 text; save it as UTF-8`);
}

export function decodeText(name: string, bytes: Uint8Array): string {
  const { text, isWhole } = new Encoding(bytes).decode(bytes);
  if (!isWhole) throw notText(name, text.split(LINE_END).length);
  return text.replace(/^\uFEFF/, "");
}

/**
 * The lines of a stream as they arrive, without their ends: LF, CRLF or CR. At a line that is not
 * text, or is above `maxBytes` in UTF-8, it gives all lines before that one, and then throws.
 */
export async function* lineGroupsOf(
  name: string,
  stream: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxBytes: number,
): AsyncGenerator<string[]> {
  let encoding: Encoding | undefined;
  let rest: Uint8Array = new Uint8Array(0);
  let count = 0;
  /** What the next text may start with, that is no part of a line. */
  let lead: string | undefined = "\uFEFF";
  const tooLong = (): Error =>
    new Error(`${name}, line ${count + 1}: it is above the limit of ${maxBytes} bytes`);
  const isLong = (line: string): boolean =>
    3 * line.length > maxBytes && utf8(line).length > maxBytes;

  function* take(length: number): Generator<string[]> {
    if (length === 0) return;
    const { text, isWhole } = (encoding ??= new Encoding(rest)).decode(rest.subarray(0, length));
    const lines = (lead && text.startsWith(lead) ? text.slice(1) : text).split(LINE_END);
    if (lines.at(-1) === "") lines.pop();
    const long = lines.findIndex(isLong);
    if (long >= 0) lines.length = long;
    rest = rest.subarray(length);
    lead = text.endsWith("\r") ? "\n" : undefined;
    count += lines.length;
    yield lines;
    if (long >= 0) throw tooLong();
    if (!isWhole) throw notText(name, count + 1);
  }

  for await (const chunk of stream) {
    rest = concat([rest, chunk]);
    if (!encoding && rest.length < 2) continue;
    yield* take((encoding ??= new Encoding(rest)).wholeLength(rest));
    // UTF-16 takes at most twice the room of UTF-8, and a byte-order mark may come first.
    if (rest.length > 2 * maxBytes + 4) throw tooLong();
  }
  yield* take(rest.length);
}

export async function* linesOf(...args: Parameters<typeof lineGroupsOf>): AsyncGenerator<string> {
  for await (const lines of lineGroupsOf(...args)) yield* lines;
}

/** Outside text, made safe for a terminal: control and direction characters become escapes. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Hides the login of every URL in a text. A password may hold any character, even `@` or `/`. */
export function withoutLogins(text: string): string {
  return text.replace(/(?<=\b(?:https?|nats|tls|wss?):\/\/)\S{0,4096}@/gi, "***@");
}
