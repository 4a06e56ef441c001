// A server's bytes over TCP, and TLS where either side wants it.
import { createConnection, isIP, type Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { concat, MiB, NO_BYTES } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../timing/pause.ts";
import type { Access } from "./access.ts";
import type { Pipe } from "./connection.ts";

const MAX_GREETING_BYTES = MiB;
/** A server that has not greeted by then may be one that waits for TLS first. */
const GREETING_MS = 1000;
const TLS_HINT = "if it has handshake_first, name it with tls://";
const LF = 10;

/** Gives a socket that leads to the server by some other way. */
export type Detour = (signal: AbortSignal) => Promise<Socket>;

interface Endpoint {
  readonly detour: Detour | undefined;
  readonly host: string;
  readonly port: number;
  readonly tls: Access["tls"];
  readonly needsTls: boolean;
  /** Whether the port has taken the connection. */
  isReached: boolean;
}

interface Greeted {
  readonly socket: Socket;
  readonly greeting: Uint8Array;
}

/** A reset may come at any time, and an error with no listener would end the process. */
export function owned<T extends Socket>(socket: T, signal: AbortSignal): T {
  signal.addEventListener("abort", () => socket.destroy());
  if (signal.aborted) socket.destroy();
  return socket.on("error", () => {});
}

/** Resolves with the first thing that `take` makes of an event. */
export function next<T>(
  socket: Socket,
  event: string,
  take: (chunk: Uint8Array) => T | undefined,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const stop = (): unknown => socket.off(event, listener).off("error", fail).off("close", closed);
    const fail = (error: Error & { code?: string }): void => {
      stop();
      reject(error.code === "ECONNREFUSED" ? new Error("connection refused") : error);
    };
    const closed = (): void => fail(new Error("it closed the connection"));
    const listener = (chunk: Uint8Array): void => {
      try {
        const value = take(chunk);
        if (value === undefined) return;
        stop();
        resolve(value);
      } catch (error) {
        fail(error as Error);
      }
    };
    socket.on(event, listener).on("error", fail).on("close", closed);
    if (socket.destroyed) closed();
  });
}

function open({ host, port, detour }: Endpoint, signal: AbortSignal): Promise<Socket> {
  if (detour) return detour(signal);
  const socket = owned(createConnection({ host, port }), signal).setNoDelay(true);
  return next(socket, "connect", () => socket);
}

function secure(plain: Socket, { host, tls }: Endpoint, signal: AbortSignal): Promise<Socket> {
  // Without `host`, the certificate of a server named by IP address is checked against localhost.
  const options = { socket: plain, host, servername: isIP(host) ? "" : host };
  const socket = owned(connectTls({ rejectUnauthorized: true, ...tls, ...options }), signal);
  return next(socket, "secureConnect", () => socket);
}

function greetingOf(socket: Socket): Promise<Uint8Array> {
  let bytes: Uint8Array = NO_BYTES;
  return next(socket, "data", (chunk) => {
    bytes = concat([bytes, chunk]);
    if (bytes.length > MAX_GREETING_BYTES) throw new Error("it is not a NATS server");
    return chunk.includes(LF) ? bytes : undefined;
  });
}

function offersTls(greeting: Uint8Array): boolean {
  try {
    const info = JSON.parse(/^INFO\s+(.+)\r\n/i.exec(new TextDecoder().decode(greeting))![1]!);
    return !!(info.tls_required || info.tls_available);
  } catch {
    throw new Error("it is not a NATS server");
  }
}

async function greetingFirst(
  endpoint: Endpoint,
  signal: AbortSignal,
  onGreeting: () => void,
): Promise<Greeted> {
  const plain = await open(endpoint, signal);
  endpoint.isReached = true;
  const greeting = await greetingOf(plain).catch((error) => {
    throw endpoint.needsTls ? error : new Error(`${messageOf(error)}; ${TLS_HINT}`);
  });
  onGreeting();
  if (offersTls(greeting)) {
    // Anyone on the way may have added more, which would pass for having come over TLS.
    const line = greeting.subarray(0, greeting.indexOf(LF) + 1);
    return { socket: await secure(plain, endpoint, signal), greeting: line };
  }
  if (endpoint.needsTls) throw new Error("it does not offer TLS");
  return { socket: plain, greeting };
}

async function tlsFirst(endpoint: Endpoint, signal: AbortSignal): Promise<Greeted> {
  const socket = await secure(await open(endpoint, signal), endpoint, signal);
  return { socket, greeting: await greetingOf(socket) };
}

/** Nothing tells beforehand whether a server has `handshake_first`, so a silent one gets both. */
function greet(endpoint: Endpoint, signal: AbortSignal): Promise<Greeted> {
  const [usual, other] = [new AbortController(), new AbortController()];
  signal.addEventListener("abort", () => [usual, other].forEach((it) => it.abort()));
  return new Promise((resolve, reject) => {
    let isTryingOther = false;
    greetingFirst(endpoint, usual.signal, () => other.abort()).then(resolve, (error) => {
      if (other.signal.aborted || !isTryingOther) reject(error);
    });
    if (!endpoint.needsTls) return;
    pause(GREETING_MS, other.signal).then(async () => {
      if (other.signal.aborted) return;
      isTryingOther = true;
      const greeted = await tlsFirst(endpoint, other.signal);
      usual.abort();
      resolve(greeted);
    }).catch((error) => other.signal.aborted || reject(error));
  });
}

export function tcpPipe(url: string, { tls }: Access, detour?: Detour): Pipe {
  const { hostname, port, protocol } = new URL(url);
  const host = hostname.replace(/^\[|\]$/g, "");
  const needsTls = !!tls || protocol === "tls:";
  const endpoint = { host, port: Number(port || 4222), detour, tls, needsTls, isReached: false };
  return {
    open(listener, signal): void {
      greet(endpoint, signal).then(({ socket, greeting }) => {
        if (signal.aborted) return;
        socket.on("data", listener.data).on("error", listener.closed);
        socket.on("end", () => listener.closed()).on("close", () => listener.closed());
        listener.opened((bytes) => socket.write(bytes));
        listener.data(greeting);
      }).catch(listener.closed);
    },
    silence: () =>
      endpoint.isReached && !needsTls
        ? `it does not answer, and sends no greeting; ${TLS_HINT}`
        : "it does not answer",
  };
}
