// Starts a replica: finds where it begins, checks that against the log, and lets it catch up.
import type { Crypto } from "../../protocol/crypto.ts";
import type { Client } from "../client/api.ts";
import { parseCommittee } from "../client/connect.ts";
import { AlephError, type ErrorCode } from "../client/errors.ts";
import type { Replica, ReplicateOptions } from "./api.ts";
import { Machine } from "./machine.ts";
import { OperationFormat } from "./operation.ts";
import { LogReplica } from "./replica.ts";
import { copyOfState, readSnapshot, type Snapshot } from "./snapshot.ts";

const DEFAULT_SAVE_EVERY_MS = 5000;

function check(isGood: unknown, message: string): asserts isGood {
  if (!isGood) throw new AlephError("invalid", message);
}

function hasCode(error: unknown, code: ErrorCode): boolean {
  return error instanceof AlephError && error.code === code;
}

function checkOptions<S, O, R>(client: Client, options: ReplicateOptions<S, O, R>): void {
  check(
    typeof client?.tail === "function" && options,
    "call it as replicate(client, { name, initial, apply })",
  );
  const { name, initial, apply, from = 0, store, saveEveryMs = 0 } = options;
  check(
    typeof name === "string" && /^[\w.-]{1,64}$/.test(name),
    "name must be 1 to 64 letters, digits, _, . and -",
  );
  check(
    typeof initial === "object" && initial,
    "initial must be an object, such as { count: 0 }, since apply changes it in place",
  );
  check(
    typeof apply === "function" && apply.constructor.name !== "AsyncFunction",
    "apply must be a synchronous function",
  );
  check(Number.isSafeInteger(from) && from >= 0, "from must be a whole number, 0 or more");
  check(
    store === undefined || (typeof store?.load === "function" && typeof store.save === "function"),
    "store must have load and save, as fileStore(path) has",
  );
  check(typeof (options.sealed ?? false) === "boolean", "sealed is true or false");
  check(saveEveryMs >= 0, "saveEveryMs must be 0 or more");
}

function checkedSnapshot<State>(
  crypto: Crypto,
  source: string,
  text: string,
  initial: Snapshot<State>,
): Snapshot<State> {
  const snapshot = readSnapshot<State>(crypto, source, text);
  for (const field of ["committee", "name", "sealed", "from"] as const) {
    if (snapshot[field] === initial[field]) continue;
    const [its, own] = [snapshot[field], initial[field]].map((it) => JSON.stringify(it));
    throw new AlephError("mismatch", `${source} has ${field} ${its}, and this replica has ${own}`);
  }
  return snapshot;
}

/** A network that was made anew, or restored, can have the same committee and another log. */
async function checkOnLog(
  client: Client,
  { position, lastId }: Snapshot<unknown>,
  length: number | undefined,
  signal: AbortSignal | undefined,
): Promise<void> {
  const mismatch = (cause: string): AlephError =>
    new AlephError("mismatch", `this replica begins at position ${position}, and ${cause}`);
  if (position > (length ?? Infinity)) throw mismatch(`the log has ${length} entries`);
  if (lastId === null) return;
  const entry = await client.get(position - 1, { signal }).catch((error) => {
    if (hasCode(error, "pruned")) return undefined;
    throw hasCode(error, "not-found") ? mismatch("the log is shorter") : error;
  });
  if (entry && entry.id !== lastId) throw mismatch("its snapshot is of another log");
}

export async function replicateWith<State, Operation, Result>(
  crypto: Crypto,
  client: Client,
  options: ReplicateOptions<State, Operation, Result>,
): Promise<Replica<State, Operation, Result>> {
  checkOptions(client, options);
  const { name, apply, from = 0, store, signal, saveEveryMs = DEFAULT_SAVE_EVERY_MS } = options;
  const { onError = (error) => console.error("aleph: replica %s:", name, error) } = options;
  // The hash names the network, whoever its members are.
  const committee = parseCommittee(client.committee, crypto);
  const scope = { committee: committee.hash, name, sealed: options.sealed ?? false };
  const state = copyOfState(options.initial);
  const initial = { ...scope, from, position: from, lastId: null, applied: [], state };
  const read = (source: string, text: string | null | undefined): Snapshot<State> =>
    text === undefined || text === null ? initial : checkedSnapshot(crypto, source, text, initial);
  const own = read("the stored snapshot", await store?.load());
  const given = read("the given snapshot", options.snapshot);
  const start = given.position > own.position ? given : own;
  // Where no quorum vouches it can still follow the log, and execute through one validator.
  const length = await client.length({ signal }).catch((error) => {
    if (hasCode(error, "unavailable")) return undefined;
    throw error;
  });
  await checkOnLog(client, start, length, signal);
  const machine = new Machine(new OperationFormat(crypto, scope), apply, start);
  const replica = new LogReplica(client, committee, machine, { store, saveEveryMs, onError });
  try {
    await replica.start(length ?? 0, start !== own, signal);
    return replica;
  } catch (error) {
    await replica.close().catch(onError);
    throw error;
  }
}
