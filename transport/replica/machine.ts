// An application's state as a function of the log. It does no I/O, and reads no clock.
import type { Hash } from "../../protocol/bytes.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import type { Entry } from "../client/api.ts";
import { AlephError } from "../client/errors.ts";
import type { ApplyContext } from "./api.ts";
import type { OperationFormat } from "./operation.ts";
import { ReplayGuard } from "./replay_guard.ts";
import type { Snapshot } from "./snapshot.ts";

export type Outcome<Result> = { readonly result: Result } | { readonly error: unknown };

export interface OpenedEntry extends Entry {
  /** There if it is sealed for this application, and has one. */
  readonly plaintext?: Uint8Array | undefined;
}

export class Machine<State, Operation, Result> {
  readonly state: State;
  #position: number;
  #lastId: Hash | null;
  readonly #from: number;
  readonly #guard: ReplayGuard;
  /** An `apply` that went on in the background has made the state this replica's own. */
  #spoilt: AlephError | undefined;

  constructor(
    readonly format: OperationFormat,
    readonly apply: (state: State, operation: Operation, context: ApplyContext) => Result,
    start: Snapshot<State>,
  ) {
    this.state = start.state;
    this.#position = start.position;
    this.#lastId = start.lastId;
    this.#from = start.from;
    this.#guard = new ReplayGuard(start.applied);
  }

  get position(): number {
    return this.#position;
  }

  get isSound(): boolean {
    return !this.#spoilt;
  }

  /** Takes the log's next entry. Gives what became of it, if it is an operation that holds. */
  step(
    { position, id, data, time, plaintext }: OpenedEntry,
  ): { digest: Hash; outcome: Outcome<Result> } | undefined {
    safetyInvariant(position === this.#position, "a replica reads each entry once, in order");
    [this.#position, this.#lastId] = [position + 1, id];
    const sealed = plaintext !== undefined;
    const operation = this.format.read(plaintext ?? data, sealed);
    if (!operation) return undefined;
    const { digest, value, signed } = operation;
    if (signed) {
      if (!this.#guard.admits(digest, signed.since, position)) return undefined;
      if (!this.format.isAuthentic(operation)) return undefined;
      // Also if `apply` throws: else a copy could succeed later, when its author counts it as failed.
      this.#guard.note(digest, position);
    }
    const outcome = this.#run(value as Operation, {
      position,
      time,
      author: signed?.author,
      sealed,
    });
    if (this.#spoilt) throw this.#spoilt;
    return { digest, outcome };
  }

  /** It shares the state, so write it out before the next step. */
  snapshot(): Snapshot<State> {
    if (this.#spoilt) throw this.#spoilt;
    const { state, position } = this;
    const applied = this.#guard.at(position);
    return {
      ...this.format.scope,
      from: this.#from,
      position,
      lastId: this.#lastId,
      applied,
      state,
    };
  }

  /** A throw is an outcome like any other. Every replica meets it after the same changes. */
  #run(operation: Operation, context: ApplyContext): Outcome<Result> {
    const { apply } = this;
    try {
      const result = apply(this.state, operation, context);
      if (result instanceof Promise) {
        result.catch(() => {});
        this.#spoilt = new AlephError("invalid", "apply must be synchronous, and gave a promise");
      }
      return { result };
    } catch (error) {
      return { error };
    }
  }
}
