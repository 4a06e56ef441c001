// Serves routes with `node:http`. `Deno.serve` can neither count nor close its connections, and
// loses the body of a request that offers `Upgrade: h2c`, as Java's and curl's do.
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Logger } from "../../actors/ports.ts";
import { KiB } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { descriptorLimit } from "../processes/descriptors.ts";
import { BODY_TIMEOUT_MS, readBody } from "./body.ts";
import { Connections, type Seat } from "./connections.ts";
import { isPreface, serveHttp2 } from "./http2.ts";
import {
  addPageHeaders,
  checkSender,
  failure,
  failureOf,
  HttpError,
  type HttpOptions,
  type Route,
  routeOf,
} from "./router.ts";

/** Above the minute that proxies keep a connection, so that it is they who close it. */
const IDLE_MS = 65_000;
const HEADERS_TIMEOUT_MS = 20_000;
/** For a client to read its answer. */
const SEND_TIMEOUT_MS = 120_000;
const MAX_HEADER_BYTES = 64 * KiB;
const BACKLOG = 4096;

export interface HttpServer {
  /** Ends open requests too. */
  close(): Promise<void>;
}

function urlOf({ url = "", headers }: IncomingMessage): URL {
  const host = headers[":authority"]?.toString() ?? headers.host ?? "localhost";
  const parsed = URL.parse(url.startsWith("/") ? `http://${host}${url}` : url);
  if (parsed && !/[/?#@\\]/.test(host)) return parsed;
  throw new HttpError(400, "bad-request", "the Host or the path is malformed");
}

function send(out: ServerResponse, { status, headers }: Response, body: Uint8Array): void {
  const length = status === 204 ? {} : { "content-length": body.length };
  out.writeHead(status, { ...Object.fromEntries(headers), ...length });
  out.end(body);
}

/** What the server does by itself where nothing listens for malformed requests. */
function refuse(socket: Socket, code: string | undefined): void {
  const status = code === "HPE_HEADER_OVERFLOW"
    ? "431 Request Header Fields Too Large"
    : code === "ERR_HTTP_REQUEST_TIMEOUT"
    ? "408 Request Timeout"
    : "400 Bad Request";
  if (socket.writable) socket.write(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`);
  socket.destroy();
}

/** `routes` is read at each request, so it may be filled after the port is taken. */
export async function serveRoutes(
  routes: readonly Route[],
  options: HttpOptions,
  logger: Logger,
): Promise<HttpServer> {
  const { httpHost: host, httpPort: port } = options;
  const connections = new Connections(descriptorLimit());

  async function answer(
    request: IncomingMessage,
    out: ServerResponse,
    socket: Socket,
  ): Promise<void> {
    const { headers } = request;
    let route: Route | undefined;
    let seat: Seat | undefined;
    let response: Response;
    let body: Uint8Array;
    out.once("close", connections.asked(socket).answered);
    if (socket.destroyed) return;
    try {
      const url = urlOf(request);
      route = routeOf(routes, request.method!, url);
      if (route.method !== "GET") checkSender(headers.origin, url, options, route);
      const own = seat = route.isMonitoring ? undefined : connections.seat(socket);
      if (own) out.once("close", own.leave);
      response = await route.handle({
        url,
        rest: url.pathname.slice(route.path.length - 1),
        signal: own?.signal ?? AbortSignal.abort(),
        header: (name) => headers[name]?.toString(),
        body: (maxBytes) => readBody(request, maxBytes, own!),
      });
      body = await response.bytes();
      // What a POST has done is told, even when there is no room.
      if (route.method === "GET" || body.length > KiB) own?.hold(body.length);
    } catch (error) {
      const known = failureOf(error);
      if (!known && !seat?.signal.aborted) {
        logger("error", "a request failed", { cause: messageOf(error) });
      }
      response = known ??
        failure(500, "internal", "the request failed; the validator's log says why");
      body = await response.bytes();
    }
    addPageHeaders(response, headers.origin, options, route);
    if (socket.destroyed) return;
    if (seat && !seat.signal.aborted) {
      const timer = setTimeout(() => socket.destroy(), SEND_TIMEOUT_MS);
      seat.signal.addEventListener("abort", () => clearTimeout(timer));
    }
    send(out, response, body);
  }

  function serve(request: IncomingMessage, out: ServerResponse, socket: Socket): void {
    answer(request, out, socket).catch((error) => {
      logger("error", "an answer could not be sent", { cause: messageOf(error) });
      socket.destroy();
    });
  }

  const server = createServer({
    keepAliveTimeout: IDLE_MS,
    headersTimeout: HEADERS_TIMEOUT_MS,
    requestTimeout: HEADERS_TIMEOUT_MS + BODY_TIMEOUT_MS,
    connectionsCheckingInterval: 5000,
    maxHeaderSize: MAX_HEADER_BYTES,
  }, (request, out) => serve(request, out, request.socket));
  const handedOver = new WeakSet<Socket>();
  server.on("clientError", (error: { code?: string; rawPacket?: Buffer }, socket: Socket) => {
    // To the HTTP/1.1 server, its first request never ends, and so times out.
    if (handedOver.has(socket)) return;
    if (!isPreface(error.rawPacket) || socket.bytesWritten > 0) return refuse(socket, error.code);
    handedOver.add(socket);
    // Its requests and answers have all of HTTP/1.1's that is used here.
    serveHttp2(
      socket,
      error.rawPacket,
      (request, out) => serve(request as never, out as never, socket),
    );
  });
  server.on("connection", (socket) => connections.accept(socket));
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), "listening");
  } catch (error) {
    const cause = (error as { code?: string }).code === "EADDRINUSE"
      ? "the port is in use; free it, or choose another with --http-port"
      : messageOf(error);
    throw new Error(`cannot serve HTTP on ${host}:${port}: ${cause}`);
  }
  server.on("error", (error) => logger("warn", "a connection failed", { cause: messageOf(error) }));
  return {
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        connections.close();
      }),
  };
}
