// Feeds a machine from the log, and answers calls from it.
import type { Hash } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { AbortGroups } from "../client/abort_groups.ts";
import type { Client } from "../client/api.ts";
import { AlephError } from "../client/errors.ts";
import type { ExecuteOptions, ReadOptions, Replica, SnapshotStore } from "./api.ts";
import { secretKeyOf } from "./authors.ts";
import type { Machine, Outcome } from "./machine.ts";
import { openedLog } from "./opened_log.ts";
import { jsonOf } from "./operation.ts";
import { PositionWaits } from "./position_waits.ts";
import { hasExpired } from "./replay_guard.ts";
import { Saver } from "./saver.ts";
import { writeSnapshot } from "./snapshot.ts";

/** How often an operation is signed, if each time it has expired before it is ordered. */
const MAX_SIGNINGS = 3;
const EXPIRED_SEALED = "the operation is not applied: it had expired when it was ordered. " +
  "It is not sent again, since anyone can read it now";

export interface Keeping {
  readonly store: SnapshotStore | undefined;
  readonly saveEveryMs: number;
  readonly onError: (error: unknown) => void;
}

/** A result may be a part of the state, which later operations change and callers must not. */
function copied<Result>(outcome: Outcome<Result>): Outcome<Result> {
  try {
    return "result" in outcome ? { result: structuredClone(outcome.result) } : outcome;
  } catch (error) {
    return { error };
  }
}

function explained(error: unknown, position: number): unknown {
  if (!(error instanceof AlephError && error.code === "pruned")) return error;
  const { first, message } = error;
  const remedy = `this replica needs position ${position}, and the log now starts at ${first}. ` +
    "Start it from another replica: pass what that one's snapshot() gives, or the text of its " +
    "file, as the option `snapshot`. For a new application, set `from` to the log's length";
  return Object.assign(new AlephError("pruned", `${remedy} (${message})`), { first });
}

export class LogReplica<State, Operation, Result> implements Replica<State, Operation, Result> {
  readonly #client: Client;
  readonly #machine: Machine<State, Operation, Result>;
  readonly #waits: PositionWaits;
  readonly #saver: Saver | undefined;
  /** This replica's operations that are on their way, by digest, with their outcomes once known. */
  readonly #outcomes = new Map<Hash, Outcome<Result> | undefined>();
  readonly #calls = new Set<AbortController>();
  readonly #aborts = new AbortGroups<AbortController>((call, reason) => call.abort(reason));
  readonly #stopping = new AbortController();
  readonly #ended: Promise<void>;
  /** Until then, `replicate` rejects with the cause of a stop. */
  #hasStarted = false;
  #isClosed = false;

  constructor(
    client: Client,
    committee: Committee,
    machine: Machine<State, Operation, Result>,
    keeping: Keeping,
  ) {
    const { store, saveEveryMs } = keeping;
    // Later, so that a callback that throws or calls back in finds no work half done.
    const onError = (error: unknown): void => queueMicrotask(() => keeping.onError(error));
    this.#client = client;
    this.#machine = machine;
    this.#waits = new PositionWaits(machine.position);
    this.#saver = store && new Saver(store, () => this.snapshot(), saveEveryMs, onError);
    this.#ended = this.#follow(committee).catch((error) => {
      if (this.#stopping.signal.aborted) return;
      const cause = explained(error, this.position);
      this.#stop(cause);
      if (this.#hasStarted && Object(error).code !== "closed") onError(cause);
    }).then(() => this.#saver?.close(machine.isSound));
    this.#ended.catch((error) => this.#isClosed || onError(error));
  }

  get position(): number {
    return this.#machine.position;
  }

  /** `isUnsaved`: it begins with a snapshot that its store lacks. */
  async start(length: number, isUnsaved: boolean, signal: AbortSignal | undefined): Promise<void> {
    if (isUnsaved) this.#saver?.changed();
    await this.#call(signal, (signal) => this.#waits.reach(length, signal));
    this.#hasStarted = true;
  }

  execute(operation: Operation, options?: ExecuteOptions): Promise<Result> {
    return this.#call(options?.signal, async (signal) => {
      if (options !== undefined && (typeof options !== "object" || ArrayBuffer.isView(options))) {
        throw new AlephError("invalid", "the options must be an object, as in { secretKey }");
      }
      const json = jsonOf(operation);
      const secretKey = options?.secretKey === undefined
        ? undefined
        : secretKeyOf(options.secretKey);
      const sealed = options?.sealed ?? false;
      if (typeof sealed !== "boolean") throw new AlephError("invalid", "sealed is true or false");
      if (sealed && !this.#machine.format.scope.sealed) {
        const remedy = "give replicate the option sealed: true, on all its replicas";
        throw new AlephError("invalid", `this application takes no sealed operations; ${remedy}`);
      }
      for (let signings = 0; signings < MAX_SIGNINGS; signings++) {
        const outcome = await this.#order(json, secretKey, sealed, signal);
        if (outcome && "error" in outcome) throw outcome.error;
        if (outcome) return outcome.result;
        // It is final and can be opened, so another sealing would hide nothing.
        if (sealed) throw new AlephError("unavailable", EXPIRED_SEALED);
      }
      const cause = "it expired each time, as this replica is too far behind the log";
      throw new AlephError("unavailable", `the operation is not applied: ${cause}`);
    });
  }

  read<T>(query: (state: State) => T, options?: ReadOptions): Promise<T> {
    return this.#call(options?.signal, async (signal) => {
      if (typeof query !== "function") {
        throw new AlephError("invalid", "read takes a function, as in read((state) => state.size)");
      }
      if (!options?.stale) await this.#waits.reach(await this.#client.length({ signal }), signal);
      signal.throwIfAborted();
      return structuredClone(query(this.#machine.state));
    });
  }

  snapshot(): string {
    return writeSnapshot(this.#machine.format.crypto, this.#machine.snapshot());
  }

  close(): Promise<void> {
    this.#isClosed = true;
    this.#stop(new AlephError("closed", "the replica is closed"));
    return this.#ended;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #follow(committee: Committee): Promise<void> {
    const { signal } = this.#stopping;
    const { format, position: from } = this.#machine;
    const entries = format.scope.sealed
      ? openedLog(this.#client, committee, format, from, signal)
      : this.#client.tail({ from, signal });
    for await (const entry of entries) {
      signal.throwIfAborted();
      const applied = this.#machine.step(entry);
      // By digest, not by position: somebody's copy of the operation may be ordered first.
      if (applied && this.#outcomes.has(applied.digest) && !this.#outcomes.get(applied.digest)) {
        this.#outcomes.set(applied.digest, copied(applied.outcome));
      }
      this.#waits.advance(this.position);
      this.#saver?.changed();
    }
  }

  /** `undefined` if it has expired. No copy can be applied then, so it is safe to sign it again. */
  async #order(
    json: string,
    secretKey: Uint8Array | undefined,
    sealed: boolean,
    signal: AbortSignal,
  ): Promise<Outcome<Result> | undefined> {
    const since = this.position;
    const signing = secretKey && { secretKey, since };
    const { text, key, digest } = this.#machine.format.write(json, signing, sealed);
    this.#outcomes.set(digest, undefined);
    try {
      const position = await this.#client.submit(text, { key, sealed, signal });
      await this.#waits.reach(position + 1, signal);
      const outcome = this.#outcomes.get(digest);
      if (outcome || (secretKey && hasExpired(since, position))) return outcome;
      const cause = `it was ordered at ${position}, although this replica had come to ${since}`;
      throw new AlephError("mismatch", `the operation is not applied: ${cause}`);
    } catch (error) {
      const outcome = this.#outcomes.get(digest);
      if (outcome) return outcome;
      throw error;
    } finally {
      this.#outcomes.delete(digest);
    }
  }

  #stop(cause: unknown): void {
    this.#stopping.abort(cause);
    for (const call of this.#calls) call.abort(cause);
  }

  /** Runs with a signal that aborts with the caller's, or when the replica stops. */
  async #call<T>(
    signal: AbortSignal | undefined,
    run: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    this.#stopping.signal.throwIfAborted();
    signal?.throwIfAborted();
    const call = new AbortController();
    this.#calls.add(call);
    if (signal) this.#aborts.add(signal, call);
    try {
      return await run(call.signal);
    } finally {
      this.#calls.delete(call);
      if (signal) this.#aborts.delete(signal, call);
    }
  }
}
