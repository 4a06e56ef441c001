import type { Access } from "../../transport/nats/access.ts";

/** What a validator uses of a `DurableObjectState`. The object's class must have SQLite storage. */
export interface DurableState {
  /** Tells this object's storage from a copy of it. */
  readonly id: { toString(): string };
  /** The validator's tables have names that begin with `aleph_`. */
  readonly storage: {
    readonly sql: {
      exec(query: string, ...bindings: unknown[]): { toArray(): Record<string, unknown>[] };
    };
    transactionSync(body: () => void): void;
    sync(): Promise<void>;
    setAlarm(timeMs: number): Promise<void>;
  };
}

/** Options of `durableValidator`. */
export interface DurableValidatorOptions {
  /** The text of the committee file. */
  readonly committee: string;
  /** The text of the validator's keys.json. Take it from a secret binding. */
  readonly keys: string;
  /** For each NATS address in the committee file, that server's `ws://` or `wss://` address. */
  readonly servers: Readonly<Record<string, string>>;
  /** Credentials for every server, or a function that gives each WebSocket address its own. */
  readonly access?: Access | ((url: string) => Access) | undefined;
  /** How much of the log to keep: a size such as `5GB`, or an age such as `30d`. By default all. */
  readonly retain?: string | undefined;
  /** The origins of other sites whose pages may read the log and submit to it. By default none. */
  readonly httpOrigins?: readonly string[] | undefined;
}

/** A validator in a Durable Object. */
export interface DurableValidator {
  /** Serves a validator's HTTP routes, without the inspector and the metrics. */
  fetch(request: Request): Promise<Response>;
  /** Keeps the validator running, and starts it again after an eviction or a failure. */
  alarm(): Promise<void>;
}
