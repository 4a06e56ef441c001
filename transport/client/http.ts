// What all who ask a validator over HTTP need, perhaps through a proxy that wants a login.
import { base64 } from "@scure/base";
import { concat } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";

/** A parsed URL's login is ASCII, with `%` escapes for other bytes. A stray `%` stands for itself. */
function unescaped(text: string): Uint8Array {
  const parts = text.match(/%[\da-f]{2}|./gi) ?? [];
  return Uint8Array.from(parts, (it) => it[1] ? parseInt(it.slice(1), 16) : it.charCodeAt(0));
}

export function isHttpUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, pathname, search, hash } = new URL(text);
  // An unescaped /, ? or # in a password would turn the login into the host.
  return /^https?:$/.test(protocol) && !(pathname + search + hash).includes("@");
}

/** Moves a URL's login to a header. The rest may be shown, and takes a path at its end. */
export function splitLogin(text: string): { url: string; headers: Record<string, string> } {
  const { origin, pathname, username, password } = new URL(text);
  const login = base64.encode(unescaped(`${username}:${password}`));
  return {
    url: origin + pathname.replace(/\/+$/, ""),
    headers: username || password ? { authorization: `Basic ${login}` } : {},
  };
}

export async function bodyOf(
  response: Response,
  maxBytes: number,
  onBytes?: (count: number) => void,
): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  // Not every browser can iterate over a stream.
  const reader = response.body?.getReader();
  for (let chunk; (chunk = (await reader?.read())?.value);) {
    if ((length += chunk.length) > maxBytes) {
      await reader!.cancel();
      throw new Error("its answer is too long");
    }
    chunks.push(chunk);
    onBytes?.(chunk.length);
  }
  return concat(chunks);
}

/** Why `fetch` failed, without the layers above the cause. */
export function causeOf(error: unknown): string {
  return messageOf((error as Error).cause ?? error).split(": ").at(-1)!;
}

/** What to add to a message that names this status. */
export function hintOf(status: number): string {
  if (status < 400) return "; a redirect is not followed";
  if (status === 401) return "; it wants a valid login, as in http://user:password@host";
  return status === 403 ? `; add this host name to its config's "httpNames"` : "";
}
