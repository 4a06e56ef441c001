/// <reference lib="esnext.disposable" preserve="true" />
import type { ProofDocument, TossDocument } from "../documents/types.ts";
import type { Access } from "../nats/access.ts";

/** What every call takes. */
export interface CallOptions {
  /** Ends the call with the signal's reason. A transaction that was sent may still be ordered. */
  readonly signal?: AbortSignal | undefined;
}

/** Options of {@linkcode Client.submit}. */
export interface SubmitOptions extends CallOptions {
  /**
   * The same key with the same data is ordered once, within the log's duplicate window, whoever
   * sends it. By default each call has a key of its own.
   */
  readonly key?: Uint8Array | string | undefined;
  /**
   * Encrypts the data, so that nobody can read it before its position is final. After that anyone can,
   * with {@linkcode Client.open}. The key stays readable. Another client seals the same data to other
   * bytes, which are ordered again. Under protocol 1 it fails as `mismatch`, and nothing is sent.
   */
  readonly sealed?: boolean | undefined;
}

/** Options of {@linkcode Client.tail}. */
export interface TailOptions extends CallOptions {
  /** The first position to give. The default is 0. */
  readonly from?: number | undefined;
  /** It ends before this position, and waits until the log is that long. By default it never ends. */
  readonly to?: number | undefined;
}

/** Options of {@linkcode Client.find}. */
export interface FindOptions extends CallOptions {
  /** The key that the transaction was submitted with. */
  readonly key: Uint8Array | string;
}

/** What a transaction's id is the hash of. An {@linkcode Entry} will do. Text stands for its UTF-8. */
export interface Content {
  /** The key that it was submitted with. */
  readonly key: Uint8Array | string;
  /** The transaction. */
  readonly data: Uint8Array | string;
}

/** A transaction at its final place in the log. */
export interface Entry {
  /** Counted from 0, without gaps. */
  readonly position: number;
  /** The SHA-256 of the encoded key and data, in hex. */
  readonly id: string;
  /** The key that it was submitted with. */
  readonly key: Uint8Array;
  /** The transaction, unchanged. */
  readonly data: Uint8Array;
  /** The agreed time in Unix milliseconds. An entry that was ordered under protocol 1 has none. */
  readonly time?: number;
}

/** Settings of a client, however it reaches the validators. */
export interface ClientOptions {
  /**
   * How long a call goes on trying before it fails as `unavailable`. The default is 60,000, and
   * `Infinity` is allowed. `tail` has no timeout.
   */
  readonly timeoutMs?: number | undefined;
  /**
   * Orders this client's transactions as they were submitted, without awaiting each. Once one has
   * failed as `unavailable` or `out-of-order`, all later ones fail too.
   */
  readonly ordered?: boolean | undefined;
  /** Told when a validator is passed over, and why. The client needs no help to go on. */
  readonly onFault?: ((validator: number, cause: string) => void) | undefined;
}

/**
 * A client of one network. It trusts the committee file alone: all that it returns has been checked
 * against the committee's signatures.
 *
 * @example
 * ```ts
 * import { startMemoryNetwork } from "aleph-actors";
 *
 * const network = startMemoryNetwork();
 * const client = network.client();
 * const position = await client.submit("hello");
 * for await (const entry of client.tail({ from: position })) {
 *   console.log(entry.position, new TextDecoder().decode(entry.data)); // 0 hello
 *   break;
 * }
 * await network.close();
 * ```
 */
export interface Client {
  /** The text of the newest committee file that it knows of, for `verify` and the next `connect`. */
  readonly committee: string;
  /**
   * Orders a transaction, and resolves to its final position. Text is sent as UTF-8. Calls that
   * overlap are batched, and may be ordered either way round, unless the client is `ordered`.
   */
  submit(data: Uint8Array | string, options?: SubmitOptions): Promise<number>;
  /** Resolves once little is waiting to be sent. Await it before each `submit` of a long stream. */
  ready(): Promise<void>;
  /**
   * Gives every entry from a position on, in order, and waits for more at the end of the log. It
   * skips none: where the next one is no longer kept, it fails as `pruned`.
   */
  tail(options?: TailOptions): AsyncGenerator<Entry, void, void>;
  /**
   * A proven length that is at least the log's when the call began, with no write. A state that has
   * applied so many entries gives a linearizable read. A quorum of validators must answer.
   */
  length(options?: CallOptions): Promise<number>;
  /** The entry at a position. It fails as `not-found` if the log is not that long so far. */
  get(position: number, options?: CallOptions): Promise<Entry>;
  /**
   * The position of a transaction within the duplicate window. `undefined` is as sure as `length`: it
   * was not there when the call began, although one that is on its way may yet be ordered.
   */
  find(data: Uint8Array | string, options: FindOptions): Promise<number | undefined>;
  /**
   * The plaintext of the sealed entry at a position. `undefined` is as well proven, and the same for every
   * reader: the entry is not sealed, or its sender sealed junk.
   */
  open(position: number, options?: CallOptions): Promise<Uint8Array | undefined>;
  /** The random value of the entry at a position, which nobody could know before it was ordered. */
  toss(position: number, options?: CallOptions): Promise<TossDocument>;
  /** A proof of the entry at a position and of its time, for anyone who has the committee file. */
  proof(position: number, options?: CallOptions): Promise<ProofDocument>;
  /** Fails every open call as `closed`, and drops the connections. */
  close(): Promise<void>;
  /** As `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** Options of `connect`. */
export interface ConnectOptions extends ClientOptions, CallOptions {
  /**
   * The committee file: its text, its bytes or its parsed JSON. It is all that the client trusts.
   * A file from `aleph client` does as well, and also holds the login.
   */
  readonly committee: string | object;
  /**
   * In place of the NATS addresses in the committee file: one for all validators, or one for each.
   * An address is `nats://`, `tls://`, `ws://` or `wss://`, and commas join a cluster's.
   * Or any number of `http://` or `https://` addresses, of validators, followers or proxies.
   */
  readonly servers?: string | readonly string[] | undefined;
  /** Credentials for every NATS server, or a function that gives each address its own. */
  readonly access?: Access | ((url: string) => Access) | undefined;
}

/** Options of `startMemoryNetwork`. */
export interface MemoryNetworkOptions {
  /** From 1 to 64. The default is 4. */
  readonly validators?: number | undefined;
  /** QuickAleph, which is the default, or Aleph over reliable broadcast. */
  readonly mode?: "quick" | "rbc" | undefined;
}

/** Real validators in this process, on a bus and disks in memory, with keys from a dealer. */
export interface MemoryNetwork {
  /** The text of its committee file, for `verify`. */
  readonly committee: string;
  /** Makes a client, which is closed with the network. */
  client(options?: ClientOptions): Client;
  /** Stops the validator with this index. Its disk is kept. */
  stop(validator: number): Promise<void>;
  /** Starts a stopped validator again. */
  start(validator: number): void;
  /** Stops all validators and clients, and leaves no timer behind. */
  close(): Promise<void>;
  /** As `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>;
}
