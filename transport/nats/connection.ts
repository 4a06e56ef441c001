// The NATS client's protocol over a pipe of our own. The client's way to connect keeps one transport
// for the whole process, may never settle, and takes a PONG that waits behind data for a dead link.
import {
  type Authenticator,
  type ConnectionOptions,
  credsAuthenticator,
  deferred,
  type Msg,
  type NatsConnection,
  NatsConnectionImpl,
  nkeyAuthenticator,
  type Parser,
  type Payload,
  ProtocolHandler,
  RequestOne,
  type RequestOptions,
  type Transport,
  usernamePasswordAuthenticator,
} from "@nats-io/nats-core/internal";
import { MiB, utf8 } from "../../protocol/bytes.ts";
import type { Access } from "./access.ts";
import { PipeMonitor } from "./pipe_monitor.ts";

/** For the server's greeting, and once more for the login. */
const STEP_MS = 4000;
/** The most that a server can be set to take in one message, and far more than any greeting. */
const [MAX_MESSAGE_BYTES, MAX_LINE_BYTES] = [64 * MiB, MiB];
const PING = utf8("PING\r\n");
/** The version of the NATS client, which the server is told. */
const VERSION = "3.4.0";

/** What a pipe tells its connection. Nothing comes before `opened`, or after `closed`. */
export interface PipeListener {
  /** `hiddenBytes` is how much may have to arrive before any of it is seen. */
  opened(send: (bytes: Uint8Array) => void, hiddenBytes?: number): void;
  data(bytes: Uint8Array): void;
  closed(error?: Error): void;
}

export interface Pipe {
  /** Carries bytes to and from a server until the signal aborts. */
  open(listener: PipeListener, signal: AbortSignal): void;
  /** Why it has not opened so far. */
  silence(): string;
}

/** It closes for good when its server goes away or falls silent. */
export interface Connection extends NatsConnection {
  readonly monitor: PipeMonitor;
}

export interface DialOptions extends Pick<ConnectionOptions, "name" | "inboxPrefix"> {
  /** Ends the attempt to connect. It has no hold on a connection that is made. */
  readonly signal?: AbortSignal;
}

/** Text from a file may have a byte-order mark, CRLF or a last line end. */
function tidy(text: string): string {
  return text.replaceAll("\r\n", "\n").trim();
}

function authenticatorsOf({ user, password, nkeySeed, creds }: Access): Authenticator[] {
  return [
    ...user === undefined ? [] : [usernamePasswordAuthenticator(user, password)],
    ...nkeySeed === undefined ? [] : [nkeyAuthenticator(utf8(tidy(nkeySeed)))],
    ...creds === undefined ? [] : [credsAuthenticator(utf8(`${tidy(creds)}\n`))],
  ];
}

function unconnected(access: Access, { name, inboxPrefix }: DialOptions): NatsConnectionImpl {
  const options: ConnectionOptions = {
    name,
    inboxPrefix,
    authenticator: authenticatorsOf(access),
    reconnect: false,
    resolve: false,
    ignoreClusterUpdates: true,
    noAsyncTraces: true,
  };
  const connection: NatsConnectionImpl = Reflect.construct(NatsConnectionImpl, [options]);
  connection.protocol = new ProtocolHandler(connection.options, connection);
  return connection;
}

/** As the client's own, but time spent behind other data does not count towards the timeout. */
function patientRequest(
  connection: NatsConnectionImpl,
  monitor: PipeMonitor,
): NatsConnection["request"] {
  return async (subject: string, data?: Payload, options?: RequestOptions): Promise<Msg> => {
    const { protocol } = connection;
    connection._check(subject, true, true);
    const request = new RequestOne(protocol.muxSubscriptions, subject, undefined, false);
    request.timer.cancel();
    protocol.request(request);
    const timeOut = (): void => request.cancel(new Error("the server does not answer"));
    const cancel = monitor.after(options?.timeout ?? 1000, timeOut);
    try {
      const reply = `${protocol.muxSubscriptions.baseInbox}${request.token}`;
      connection.publish(subject, data, { reply, headers: options?.headers });
    } catch (error) {
      request.cancel(error as Error);
    }
    return await request.deferred.finally(cancel);
  };
}

function parse(parser: Parser, bytes: Uint8Array): void {
  parser.parse(bytes);
  const { argBuf, msgBuf, ma } = parser;
  if ((argBuf?.length ?? 0) > MAX_LINE_BYTES || (msgBuf && ma.size > MAX_MESSAGE_BYTES)) {
    throw new Error("it sends more than any NATS server would");
  }
  // The parser grows its buffer by doubling, which copies a large message about three times over.
  msgBuf?.grow(Math.max(0, ma.size - msgBuf.length));
}

/** Always settles, and leaves nothing open if it fails. */
export async function connectThrough(
  pipe: Pipe,
  access: Access,
  options: DialOptions = {},
): Promise<Connection> {
  options.signal?.throwIfAborted();
  const connection = unconnected(access, options);
  const { protocol } = connection;
  const piping = new AbortController();
  let write: ((bytes: Uint8Array) => void) | undefined;
  let monitor: PipeMonitor | undefined = undefined;
  let hiddenBytes = 0;
  const end = (error?: Error): void => {
    if (piping.signal.aborted) return;
    piping.abort();
    protocol.close(protocol.lastError ?? error);
  };
  protocol.transport = {
    lang: "nats.js",
    version: VERSION,
    isEncrypted: (): boolean => false,
    send(bytes: Uint8Array): void {
      if (piping.signal.aborted) return;
      write?.(bytes);
      monitor?.sent(bytes.length);
    },
    disconnect: (): void => end(),
    close(): Promise<void> {
      piping.abort();
      monitor?.close();
      return Promise.resolve();
    },
  } as Partial<Transport> as Transport;

  const login = deferred<void>();
  protocol.pongs.push(login);
  protocol.connectError = (error): void =>
    login.reject(error ?? new Error("it closed the connection"));
  const giveUp = (): void => end(new Error(write ? "it does not answer" : pipe.silence()));
  let timer = setTimeout(giveUp, STEP_MS);
  options.signal?.addEventListener("abort", giveUp);
  try {
    pipe.open({
      opened(send, hidden = 0): void {
        [write, hiddenBytes] = [send, hidden];
        clearTimeout(timer);
        timer = setTimeout(giveUp, STEP_MS);
      },
      data(bytes): void {
        if (piping.signal.aborted) return;
        monitor?.received(bytes.length);
        try {
          parse(protocol.parser, bytes);
        } catch (error) {
          end(error as Error);
        }
      },
      closed: end,
    }, piping.signal);
    await login;
    if (piping.signal.aborted) throw await protocol.closed ?? new Error("it closed the connection");
  } catch (error) {
    piping.abort();
    throw error;
  } finally {
    clearTimeout(timer);
    options.signal?.removeEventListener("abort", giveUp);
  }

  protocol.connected = true;
  protocol.connectError = undefined;
  monitor = new PipeMonitor({
    hiddenBytes,
    flush: (): void => protocol["flushPending"](),
    ping(onPong): void {
      protocol.pongs.push(Object.assign(deferred<void>(), { resolve: onPong }));
      if (!piping.signal.aborted) write?.(PING);
    },
    onDead: (): void => end(new Error("it has stopped answering")),
  });
  return Object.assign(connection, { monitor, request: patientRequest(connection, monitor) });
}
