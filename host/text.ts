// Text as people and their editors save it: UTF-8 or UTF-16, with or without a byte-order mark.

/** Two bytes tell, since all our formats start with an ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

function decoding<T>(name: string, decode: () => T): T {
  try {
    return decode();
  } catch {
    throw new Error(`${name} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  }
}

export function decodeText(name: string, bytes: Uint8Array): string {
  return decoding(name, () => new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes));
}

/** The lines of a stream, without their ends: LF, CRLF or CR. */
export async function* linesOf(
  name: string,
  stream: AsyncIterable<Uint8Array>,
  maxLength: number,
): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let head = new Uint8Array(0);
  let rest = "";
  let afterReturn = false;
  for await (let chunk of stream) {
    if (!decoder) {
      chunk = head = head.length > 0 ? Uint8Array.from([...head, ...chunk]) : chunk.slice();
      if (head.length < 2) continue;
      decoder = new TextDecoder(encodingOf(head), { fatal: true });
    }
    const text = decoding(name, () => decoder!.decode(chunk, { stream: true }));
    if (text === "") continue;
    const lines = (rest + (afterReturn ? text.replace(/^\n/, "") : text)).split(/\r\n?|\n/);
    afterReturn = text.endsWith("\r");
    rest = lines.pop()!;
    yield* lines;
    if (rest.length > maxLength) {
      throw new Error(`${name} has a line above ${maxLength} characters`);
    }
  }
  rest += decoder ? decoding(name, () => decoder.decode()) : decodeText(name, head).trimEnd();
  if (rest !== "") yield rest;
}

/** Outside text, made safe for a terminal: control and direction characters become escapes. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
