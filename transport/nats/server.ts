// The link to one NATS server or cluster. The client's own reconnection hides what was lost, so
// here each connection is a session of its own, and every task starts afresh in each.
import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import { type Logger, MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import { aborted, pause, retryDelayMs, scoped } from "../timing/pause.ts";
import type { Connection } from "./connection.ts";
import { type Access, dial, type DialServer } from "./dial.ts";
import { urlsOf } from "./names.ts";

export const REQUEST_TIMEOUT_MS = 4000;
/** A task's fault is worth a warning once it has lasted this long. */
const QUIET_MS = 3000;
/** A guest's server that has been away for so long is tried less often. */
const [GONE_MS, GONE_RETRY_MS] = [60_000, 5000];

export interface Session {
  readonly connection: Connection;
  readonly manager: JetStreamManager;
  /** Aborts when the connection is lost, or the task is to stop. */
  readonly signal: AbortSignal;
  /** A subject that nobody else can guess. */
  newInbox(): string;
}

/** Works until the session's signal aborts. If it throws, it is run again. */
export type Task = (session: Session) => Promise<void>;

export interface ServerOptions {
  /** A committee entry. */
  readonly entry: string;
  /** Asked at each attempt to connect, so that renewed credentials are used. */
  readonly access: () => Access;
  /** In place of a direct connection. */
  readonly dial?: DialServer | undefined;
  /** Whether no member uses it. It may then have yet to start, or be gone for good. */
  readonly isGuest?: () => boolean;
  readonly inboxPrefix: string;
  readonly logger: Logger;
  /** Told why, whenever the connection is lost or cannot be made. */
  readonly onDown?: (reason: string) => void;
}

export function randomToken(): string {
  return crypto.randomUUID().replaceAll("-", "");
}

function faultOf({ info }: Connection): string | undefined {
  if (!info) return "the connection was lost";
  if (!info.jetstream) return "it has no JetStream; start nats-server with -js";
  if (info.max_payload >= MAX_ENVELOPE_BYTES) return undefined;
  return `its max_payload is ${info.max_payload} bytes; set it to 1MB or more`;
}

export class Server {
  readonly #closing = new AbortController();
  readonly #tasks = new Set<(session: Session) => void>();
  readonly #running = new Set<Promise<void>>();
  #session: Session | undefined;

  constructor(readonly options: ServerOptions) {
    this.#track(this.#stayConnected());
  }

  /** Keeps a task running in every session, until the signal aborts or the link is closed. */
  run(name: string, task: Task, signal: AbortSignal = this.#closing.signal): void {
    if (signal.aborted) return;
    const start = (session: Session): void =>
      this.#track(scoped(session.signal, (scope) => {
        signal.addEventListener("abort", () => scope.abort(), { signal: scope.signal });
        return this.#repeat(name, task, { ...session, signal: scope.signal });
      }));
    this.#tasks.add(start);
    signal.addEventListener("abort", () => this.#tasks.delete(start), { once: true });
    if (this.#session) start(this.#session);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#running);
  }

  #track(work: Promise<void>): void {
    this.#running.add(work);
    work.finally(() => this.#running.delete(work));
  }

  async #repeat(name: string, task: Task, session: Session): Promise<void> {
    let failingSinceMs = performance.now();
    let reported = "";
    while (!session.signal.aborted) {
      const startMs = performance.now();
      try {
        await scoped(session.signal, ({ signal }) => task({ ...session, signal }));
      } catch (error) {
        if (session.signal.aborted) return;
        if (performance.now() - startMs > 2 * REQUEST_TIMEOUT_MS) {
          [failingSinceMs, reported] = [performance.now(), ""];
        }
        const cause = messageOf(error);
        const isNews = performance.now() - failingSinceMs > QUIET_MS && cause !== reported;
        if (isNews) reported = cause;
        const fields = { task: name, server: this.options.entry, cause };
        const level = !isNews ? "debug" : this.options.isGuest?.() ? "info" : "warn";
        this.options.logger(level, "retrying on the bus", fields);
      }
      await pause(retryDelayMs(performance.now() - failingSinceMs), session.signal);
    }
  }

  async #stayConnected(): Promise<void> {
    const { entry, access, inboxPrefix, logger, onDown, isGuest, dial: open = dial } = this.options;
    const { signal } = this.#closing;
    const urls = urlsOf(entry);
    const reported = new Map<string, string>();
    let failingSinceMs = performance.now();
    for (let turn = Math.floor(Math.random() * urls.length); !signal.aborted; turn++) {
      const url = urls[turn % urls.length]!;
      let cause: string;
      try {
        const connection = await open(url, access(), { name: inboxPrefix, inboxPrefix, signal });
        try {
          // An account's own max_payload comes in a second greeting, after the first PONG.
          await scoped(
            signal,
            (scope) => Promise.race([connection.monitor.drained(), aborted(scope.signal)]),
          );
          const fault = faultOf(connection);
          if (fault) throw new Error(fault);
          logger(reported.size > 0 ? "info" : "debug", "connected to NATS", { server: url });
          reported.clear();
          cause = await this.#serve(connection);
          failingSinceMs = performance.now();
        } finally {
          await connection.close();
        }
      } catch (error) {
        cause = messageOf(error);
      }
      if (signal.aborted) return;
      const failingMs = performance.now() - failingSinceMs;
      if (!isGuest?.()) {
        if (reported.get(url) !== cause) logger("warn", "cannot use NATS", { server: url, cause });
        reported.set(url, cause);
      } else if (failingMs > QUIET_MS && !reported.has(url)) {
        logger("info", "cannot use a guest's NATS", { server: url, cause });
        reported.set(url, "");
      }
      onDown?.(`NATS at ${url}: ${cause}`);
      const isGone = failingMs > GONE_MS && isGuest?.();
      await pause(isGone ? GONE_RETRY_MS : retryDelayMs(failingMs), signal);
    }
  }

  /** Runs the tasks until the connection ends, and says why it did. */
  #serve(connection: Connection): Promise<string> {
    return scoped(this.#closing.signal, async ({ signal }) => {
      const manager = await jetstreamManager(connection, {
        checkAPI: false,
        timeout: REQUEST_TIMEOUT_MS,
      });
      const newInbox = (): string => `${this.options.inboxPrefix}.${randomToken()}`;
      const session = this.#session = { connection, manager, signal, newInbox };
      for (const start of this.#tasks) start(session);
      const error = await Promise.race([connection.closed(), aborted(signal)]);
      this.#session = undefined;
      return error ? messageOf(error) : "the connection was lost";
    });
  }
}
