/**
 * Byzantine fault tolerant atomic broadcast: a client that verifies all it is told, a validator to
 * embed, and a network in memory for tests. Browsers use `web.ts`, which has neither
 * `startValidator` nor `fileStore`.
 *
 * @module
 */
import { nativeRuntime } from "./host/crypto/native_runtime.ts";
import { FileStore } from "./host/replica/file_store.ts";
import type { EmbeddedValidator, ValidatorOptions } from "./host/validator/embed.ts";
import type {
  Client,
  ConnectOptions,
  Content,
  MemoryNetwork,
  MemoryNetworkOptions,
} from "./transport/client/api.ts";
import { connectWith, verifyWith } from "./transport/client/connect.ts";
import { AlephError } from "./transport/client/errors.ts";
import { memoryNetworkWith } from "./transport/client/test_network.ts";
import type { Document } from "./transport/documents/types.ts";
import type { Replica, ReplicateOptions, SnapshotStore } from "./transport/replica/api.ts";
import { replicateWith } from "./transport/replica/replicate.ts";

export * from "./web.ts";
export type { EmbeddedValidator, ValidatorOptions };

/**
 * Connects to a network over NATS or HTTP, and resolves once a validator has answered. After that
 * the client reconnects by itself.
 *
 * @example
 * ```ts
 * import { readFileSync } from "node:fs";
 * import { connect } from "aleph-actors";
 *
 * const client = await connect({ committee: readFileSync(".aleph/committee.json", "utf8") });
 * console.log("final at", await client.submit("hello"));
 * await client.close();
 * ```
 */
export async function connect(options: ConnectOptions): Promise<Client> {
  return await connectWith(nativeRuntime, options);
}

/**
 * Checks a proof, a toss or evidence of forks, offline. The committee and the document are JSON, as
 * text or parsed. It gives the document if all that it claims holds and, with `content`, if it is about
 * that transaction. Else it throws an {@linkcode AlephError}.
 *
 * @example
 * ```ts
 * import { startMemoryNetwork, verify } from "aleph-actors";
 *
 * const network = startMemoryNetwork();
 * const client = network.client();
 * const proof = await client.proof(await client.submit("hello"));
 * await network.close();
 * console.log(verify(network.committee, JSON.stringify(proof)).format); // aleph-proof/1
 * ```
 */
export function verify(
  committee: string | object,
  document: string | object,
  content?: Content,
): Document {
  return verifyWith(nativeRuntime, committee, document, content);
}

/**
 * Runs one replica of a state machine, and resolves once it has caught up with the log.
 *
 * @example
 * ```ts
 * import { replicate, startMemoryNetwork } from "aleph-actors";
 *
 * await using network = startMemoryNetwork();
 * await using counter = await replicate(network.client(), {
 *   name: "counter",
 *   initial: { count: 0 },
 *   apply: (state) => ++state.count,
 * });
 * console.log(await counter.execute("tick")); // 1
 * ```
 */
// deno-lint-ignore no-explicit-any
export function replicate<State extends object, Operation = any, Result = unknown>(
  client: Client,
  options: ReplicateOptions<State, Operation, Result>,
): Promise<Replica<State, Operation, Result>> {
  return replicateWith(nativeRuntime.crypto, client, options);
}

/** Keeps a replica's snapshot in a file, which a crash leaves whole. */
export function fileStore(path: string): SnapshotStore {
  return new FileStore(path);
}

/**
 * Starts a network in this process, for tests.
 *
 * @example
 * ```ts
 * import { startMemoryNetwork } from "aleph-actors";
 *
 * const network = startMemoryNetwork({ validators: 4 });
 * const client = network.client();
 * await client.submit("first");
 * await network.stop(3);
 * console.log(await client.submit("three of four are enough")); // 1
 * await network.close();
 * ```
 */
export function startMemoryNetwork(options: MemoryNetworkOptions = {}): MemoryNetwork {
  return memoryNetworkWith(nativeRuntime.crypto, options);
}

/**
 * Runs the validator of a home in this process, as `aleph node --home` would. It needs Deno.
 *
 * @example
 * ```ts
 * import { startValidator } from "aleph-actors";
 *
 * const validator = await startValidator({ home: ".aleph/v3" });
 * console.log(`validator ${validator.index} serves ${validator.url}`);
 * await validator.stop();
 * ```
 */
export async function startValidator(options: ValidatorOptions): Promise<EmbeddedValidator> {
  if (!("Deno" in globalThis)) throw new AlephError("invalid", "a validator runs in Deno only");
  const { embed } = await import("./host/validator/embed.ts");
  return await embed(options);
}
