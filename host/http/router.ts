// What a route is, how a request finds its route, and how failures are answered.
import { isIP } from "node:net";
import { Refusal, type RefusalCode } from "../../actors/api.ts";
import type { Config } from "../home/config.ts";
import { isListed, preflightAnswer, share } from "./origins.ts";

const STATUSES: Record<RefusalCode, number> = {
  "too-large": 413,
  "queue-full": 503,
  "rate-limited": 429,
  "not-found": 404,
  "pruned": 410,
  "unavailable": 503,
};

export interface Call {
  readonly url: URL;
  /** What stood for the path's `*`. */
  readonly rest: string;
  /** Aborts when the client has gone or the answer is sent. */
  readonly signal: AbortSignal;
  /** By its name in lower case. Each character stands for a byte. */
  header(name: string): string | undefined;
  body(maxBytes: number): Promise<Uint8Array>;
}

export interface Route {
  /** A POST is refused unless it comes from a program or from this server's own pages. */
  readonly method: "GET" | "POST";
  /** Exact, or a prefix that ends in `*`. The first route that matches is taken. */
  readonly path: string;
  /** Other origins whose pages may POST to it. */
  readonly origins?: readonly string[];
  /** Whether the pages of the config's `httpOrigins` may use it. */
  readonly isShared?: boolean;
  /** Whether any page may read its answers, failures included. */
  readonly isPublic?: boolean;
  /** It is answered however many requests are open, so it must neither wait nor read a body. */
  readonly isMonitoring?: boolean;
  handle(call: Call): Response | Promise<Response>;
}

export type HttpOptions = Pick<Config, "httpHost" | "httpPort" | "httpNames"> & {
  readonly httpOrigins?: readonly string[] | undefined;
};

/** A request that is wrong in itself. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

export function naturalOf(name: string, text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new HttpError(400, "bad-request", `${name} must be a whole number, 0 or more`);
}

/** The Host check stops a page whose own name was made to resolve to this machine. */
export function checkSender(
  origin: string | undefined,
  url: URL,
  { httpHost, httpNames, httpOrigins = [] }: HttpOptions,
  { origins, isShared }: Route,
): void {
  const name = url.hostname.replace(/^\[|\]$/g, "");
  if (!isIP(name) && ![httpHost, "localhost", ...httpNames].includes(name)) {
    throw new HttpError(403, "forbidden", `this Host is not among the config's "httpNames"`);
  }
  if (origin === undefined || URL.parse(origin)?.host === url.host) return;
  if (origins?.includes(origin) || (isShared && isListed(httpOrigins, origin))) return;
  const hint = isShared ? `, unless it is among the config's "httpOrigins"` : "";
  throw new HttpError(
    403,
    "forbidden",
    `a page of another Origin may not change anything here${hint}`,
  );
}

/** Says which pages may read a route's answer, or its failure. */
export function addPageHeaders(
  { headers }: Response,
  origin: string | undefined,
  { httpOrigins = [] }: HttpOptions,
  route: Route | undefined,
): void {
  if (route?.isPublic) headers.set("access-control-allow-origin", "*");
  else if (route?.isShared) share(headers, httpOrigins, origin);
}

/** It ends with a line break, for those who read it in a terminal. */
export function json(
  value: unknown,
  { status, headers }: { status?: number; headers?: Record<string, string> } = {},
): Response {
  return new Response(`${JSON.stringify(value)}\n`, {
    status,
    headers: { ...headers, "content-type": "application/json" },
  });
}

/** No cache may keep it: what is missing now may be there in a moment. */
export function failure(
  status: number,
  code: string,
  error: string,
  headers: Record<string, string> = {},
  first?: number,
): Response {
  const retry: typeof headers = status === 503 || status === 429 ? { "retry-after": "1" } : {};
  return json({ error, code, first }, {
    status,
    headers: { ...headers, ...retry, "cache-control": "no-store" },
  });
}

/** `undefined` for an error that nobody foresaw. */
export function failureOf(error: unknown): Response | undefined {
  if (error instanceof Refusal) {
    return failure(STATUSES[error.code], error.code, error.message, {}, error.first);
  }
  if (error instanceof HttpError) {
    return failure(error.status, error.code, error.message, error.headers);
  }
}

function matches({ path }: Route, pathname: string): boolean {
  return path.endsWith("*") ? pathname.startsWith(path.slice(0, -1)) : pathname === path;
}

function methodsOf({ method }: Route): string[] {
  return method === "GET" ? ["GET", "HEAD"] : [method];
}

export function routeOf(routes: readonly Route[], method: string, url: URL): Route {
  const found = routes.filter((route) => matches(route, url.pathname));
  if (found.length === 0) throw new HttpError(404, "not-found", "there is no such route");
  const route = found.find((route) => methodsOf(route).includes(method));
  if (route) return route;
  // A preflight. It is checked as a POST is, and waits for nothing.
  if (method === "OPTIONS" && found.every(({ isShared }) => isShared)) {
    return { ...found[0]!, method: "POST", isMonitoring: true, handle: preflightAnswer };
  }
  const allow = [...new Set(found.flatMap(methodsOf))].join(", ");
  throw new HttpError(405, "bad-method", `this route takes ${allow}`, { allow });
}
