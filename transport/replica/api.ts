/// <reference lib="esnext.disposable" preserve="true" />
import type { CallOptions } from "../client/api.ts";

/** What `apply` knows of an operation beside its content. It is the same on every replica. */
export interface ApplyContext {
  /** The operation's place in the log. */
  readonly position: number;
  /** Its agreed time in Unix milliseconds, where its entry has one. */
  readonly time: number | undefined;
  /** The public key that signed it, in hex; `undefined` if it is not signed. */
  readonly author: string | undefined;
  /** Whether it was ordered sealed. A signed operation holds only in the form that its author chose. */
  readonly sealed: boolean;
}

/** Keeps one replica's latest snapshot. */
export interface SnapshotStore {
  /** Gives what was saved last, if anything was. */
  load(): string | null | undefined | Promise<string | null | undefined>;
  /** Replaces that, whole or not at all. Calls do not overlap. */
  save(snapshot: string): void | Promise<void>;
}

/** Options of `replicate`. The first five define the application, and all its replicas share them. */
export interface ReplicateOptions<State, Operation, Result> extends CallOptions {
  /** Tells it from others on the log: 1 to 64 letters, digits, `_`, `.` and `-`. */
  readonly name: string;
  /** It is copied. A state is made of plain objects, arrays, maps, sets, bytes and primitives. */
  readonly initial: State;
  /**
   * Changes the state in place, and gives the operation's result. It must be synchronous, and depend
   * on its arguments alone. Anyone can order any JSON as an operation, so check it first: if this
   * throws, `execute` rejects with that error, and what it had changed stays changed.
   */
  readonly apply: (state: State, operation: Operation, context: ApplyContext) => Result;
  /** The position at which the state is `initial`. The default is 0. */
  readonly from?: number | undefined;
  /** Whether it takes sealed operations. Without it they are skipped, and cost a replica nothing. */
  readonly sealed?: boolean | undefined;
  /** Without it, every start reads the log again. */
  readonly store?: SnapshotStore | undefined;
  /** Another replica's snapshot, which is trusted. It is used unless the store has a later one. */
  readonly snapshot?: string | undefined;
  /** The least time between two saves. The default is 5,000. */
  readonly saveEveryMs?: number | undefined;
  /** Told when a save fails, or the replica stops by itself. The default is `console.error`. */
  readonly onError?: ((error: unknown) => void) | undefined;
}

/** Options of {@linkcode Replica.execute}. */
export interface ExecuteOptions extends CallOptions {
  /** Signs the operation: an Ed25519 secret key, which is 32 random bytes, or those in hex. */
  readonly secretKey?: Uint8Array | string | undefined;
  /** Hides the operation and its author until its position is final. The application must take such. */
  readonly sealed?: boolean | undefined;
}

/** Options of {@linkcode Replica.read}. */
export interface ReadOptions extends CallOptions {
  /** Reads the state as it is here now, which may be behind, and asks no validator. */
  readonly stale?: boolean | undefined;
}

/** One copy of an application's state, which follows the log. */
export interface Replica<State, Operation, Result> {
  /** The next position that it will read. */
  readonly position: number;
  /** Orders an operation, which is JSON, and resolves to a copy of what `apply` gave for it. */
  execute(operation: Operation, options?: ExecuteOptions): Promise<Result>;
  /**
   * A linearizable read, with no write: it runs the query on a state that holds all that was final
   * when the call began, and resolves to a copy of its result. The query must change nothing.
   */
  read<T>(query: (state: State) => T, options?: ReadOptions): Promise<T>;
  /** The state and its position now, as text from which another replica can start. */
  snapshot(): string;
  /** Fails every open call as `closed`, and saves a last snapshot. The client stays open. */
  close(): Promise<void>;
  /** As `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
