// Which other sites' pages may use a server, and the headers that tell a browser so.
import { z } from "zod";

export const LOCAL_ORIGINS: readonly string[] = ["localhost", "127.0.0.1", "[::1]"]
  .flatMap((host) => [`http://${host}:*`, `https://${host}:*`]);

const MAX_ORIGINS = 256;
const PREFLIGHT_SECONDS = 600;

function isOrigin(text: string): boolean {
  return /^https?:\/\/[^*]+$/.test(text) && URL.parse(text)?.origin === text;
}

/** Each is an origin as a browser sends it, one with `*` for its port, or `*`. */
export const originsSchema: z.ZodType<string[], string[]> = z.array(
  z.string().trim().refine(
    (it) => it === "*" || isOrigin(it.replace(/:\*$/, ":1")),
    "must be like https://app.example or http://localhost:*, in small letters and with no path",
  ),
).max(MAX_ORIGINS);

export function isListed(origins: readonly string[], origin: string | undefined): boolean {
  if (origin === undefined) return false;
  const anyPort = isOrigin(origin) && `${origin.replace(/:\d+$/, "")}:*`;
  return origins.some((it) => it === "*" || it === origin || it === anyPort);
}

/** Lets a page of a listed origin read an answer. Cookies are never allowed. */
export function share(
  headers: Headers,
  origins: readonly string[],
  origin: string | undefined,
): void {
  if (origins.length > 0) headers.append("vary", "origin");
  if (!isListed(origins, origin)) return;
  headers.set("access-control-allow-origin", origin!);
  headers.set("access-control-expose-headers", "retry-after");
}

/** The answer to a preflight that has been allowed. */
export function preflightAnswer(): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods": "GET, HEAD, POST",
      "access-control-allow-headers": "authorization, content-type, idempotency-key",
      "access-control-max-age": `${PREFLIGHT_SECONDS}`,
    },
  });
}
