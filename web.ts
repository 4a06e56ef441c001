/**
 * The part of `mod.ts` that needs only web-standard APIs. It speaks HTTP, and NATS over WebSockets.
 *
 * @module
 */
import { portableCrypto } from "./protocol/crypto.ts";
import type {
  Client,
  ConnectOptions,
  Content,
  MemoryNetwork,
  MemoryNetworkOptions,
} from "./transport/client/api.ts";
import { connectWith, type Runtime, verifyWith } from "./transport/client/connect.ts";
import { overNats } from "./transport/client/over_nats.ts";
import { memoryNetworkWith } from "./transport/client/test_network.ts";
import type { Document } from "./transport/documents/types.ts";
import type { Replica, ReplicateOptions } from "./transport/replica/api.ts";
import { publicKeyOf } from "./transport/replica/authors.ts";
import { replicateWith } from "./transport/replica/replicate.ts";

export type {
  CallOptions,
  Client,
  ClientOptions,
  ConnectOptions,
  Content,
  Entry,
  FindOptions,
  MemoryNetwork,
  MemoryNetworkOptions,
  SubmitOptions,
  TailOptions,
} from "./transport/client/api.ts";
export { AlephError, type ErrorCode } from "./transport/client/errors.ts";
export type {
  Document,
  EvidenceDocument,
  ProofDocument,
  TossDocument,
} from "./transport/documents/types.ts";
export type { Access } from "./transport/nats/access.ts";
export type {
  ApplyContext,
  ExecuteOptions,
  ReadOptions,
  Replica,
  ReplicateOptions,
  SnapshotStore,
} from "./transport/replica/api.ts";

const runtime: Runtime = { crypto: portableCrypto, overNats: overNats() };

/** Connects to a network through the `http(s)://` or `ws(s)://` addresses in `servers`. */
export async function connect(options: ConnectOptions): Promise<Client> {
  return await connectWith(runtime, options);
}

/**
 * Checks a proof, a toss or evidence of forks, offline. It throws unless the document holds and, with
 * `content`, is about that transaction.
 */
export function verify(
  committee: string | object,
  document: string | object,
  content?: Content,
): Document {
  return verifyWith(runtime, committee, document, content);
}

/** Runs one replica of a state machine, and resolves once it has caught up with the log. */
// deno-lint-ignore no-explicit-any
export function replicate<State extends object, Operation = any, Result = unknown>(
  client: Client,
  options: ReplicateOptions<State, Operation, Result>,
): Promise<Replica<State, Operation, Result>> {
  return replicateWith(runtime.crypto, client, options);
}

/** The `author` that `apply` sees of operations that are signed with this key. */
export function authorOf(secretKey: Uint8Array | string): string {
  return publicKeyOf(secretKey);
}

/** Starts a network in this page or worker, for tests. */
export function startMemoryNetwork(options: MemoryNetworkOptions = {}): MemoryNetwork {
  return memoryNetworkWith(runtime.crypto, options);
}
