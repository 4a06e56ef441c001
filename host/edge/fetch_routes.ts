// Serves routes to a runtime that hands over whole `Request`s, within limits that fit an isolate.
import { Refusal } from "../../actors/api.ts";
import type { Logger } from "../../actors/ports.ts";
import { concat, MiB } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause, scoped } from "../../transport/timing/pause.ts";
import { BODY_TIMEOUT_MS } from "../http/body.ts";
import {
  addPageHeaders,
  checkSender,
  failure,
  failureOf,
  HttpError,
  type Route,
  routeOf,
} from "../http/router.ts";

const MAX_REQUESTS = 512;
/** Of the bodies of open requests. */
const MAX_HELD_BYTES = 8 * MiB;

async function readBody(
  { body }: Request,
  maxBytes: number,
  hold: (bytes: number) => void,
  signal: AbortSignal,
): Promise<Uint8Array> {
  const reader = body?.getReader();
  const late = pause(BODY_TIMEOUT_MS, signal);
  const chunks: Uint8Array[] = [];
  let isLate = false;
  late.then(() => (isLate = true, reader?.cancel())).catch(() => {});
  for (let length = 0;;) {
    const { value } = await reader?.read().catch(() => {
      throw new HttpError(400, "bad-request", "the body broke off");
    }) ?? {};
    if (isLate) throw new HttpError(408, "timeout", "the body did not arrive in time");
    if (!value) return concat(chunks);
    if ((length += value.length) > maxBytes) {
      throw new Refusal("too-large", `the body is above the size limit of ${maxBytes} bytes`);
    }
    hold(value.length);
    chunks.push(value);
  }
}

export class FetchRoutes {
  #requests = 0;
  #heldBytes = 0;

  constructor(
    readonly routes: readonly Route[],
    readonly logger: Logger,
    readonly httpOrigins: readonly string[],
  ) {}

  async answer(request: Request): Promise<Response> {
    const url = new URL(request.url);
    const [{ httpOrigins }, origin] = [this, request.headers.get("origin") ?? undefined];
    // The worker in front has decided which names it answers to.
    const own = { httpHost: url.hostname, httpPort: 0, httpNames: [], httpOrigins };
    let route: Route | undefined;
    let response: Response;
    try {
      route = routeOf(this.routes, request.method, url);
      if (route.method !== "GET") checkSender(origin, url, own, route);
      response = await this.#handle(route, request, url);
    } catch (error) {
      const known = failureOf(error);
      if (!known && !request.signal.aborted) {
        this.logger("error", "a request failed", { cause: messageOf(error) });
      }
      response = known ??
        failure(500, "internal", "the request failed; the validator's log says why");
    }
    addPageHeaders(response, origin, own, route);
    return response;
  }

  async #handle(route: Route, request: Request, url: URL): Promise<Response> {
    if (this.#requests >= MAX_REQUESTS && !route.isMonitoring) {
      throw new Refusal("queue-full", `${MAX_REQUESTS} requests are open already`);
    }
    let held = 0;
    const hold = (bytes: number): void => {
      if (this.#heldBytes + bytes > MAX_HELD_BYTES) {
        throw new Refusal("queue-full", `open requests hold ${MAX_HELD_BYTES / MiB} MiB already`);
      }
      held += bytes;
      this.#heldBytes += bytes;
    };
    this.#requests++;
    try {
      return await scoped(request.signal, async ({ signal }) =>
        await route.handle({
          url,
          rest: url.pathname.slice(route.path.length - 1),
          signal,
          header: (name) => request.headers.get(name) ?? undefined,
          body: (maxBytes) => readBody(request, maxBytes, hold, signal),
        }));
    } finally {
      this.#requests--;
      this.#heldBytes -= held;
    }
  }
}
