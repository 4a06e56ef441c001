// The changes of committee that a page asks for: one at a time, and only so many.
import type { Attempt, Changes } from "../../inspector/model.ts";
import { MAX_VALIDATORS } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { HttpError } from "../http/router.ts";
import type { LocalNetwork } from "../processes/local_network.ts";

/** Each is a process and a home on this machine. Replacements count too. */
export const MAX_NEWCOMERS = 8;

type Network = Pick<LocalNetwork, "committee" | "homes" | "addValidator" | "replaceValidator">;

export function conflict(cause: string): HttpError {
  return new HttpError(409, "conflict", cause);
}

export class Changer {
  /** Set while a change is under way. It never rejects. */
  work: Promise<void> | undefined;
  #latest: Attempt | undefined;
  /** Homes are what is counted, since an attempt that fails may leave one. */
  readonly #maxHomes: number;

  constructor(readonly network: Network) {
    this.#maxHomes = network.homes.length + MAX_NEWCOMERS;
  }

  get changes(): Changes {
    const obstacle = this.work
      ? "a change is under way; wait for its end"
      : this.network.homes.length >= this.#maxHomes
      ? `the page may add ${MAX_NEWCOMERS} validators in one run; start the network again for more`
      : undefined;
    return { latest: this.#latest, obstacle };
  }

  /** Adds a validator, in place of this one if it is given. */
  begin(replaced?: number): Changes {
    const { network, changes: { obstacle } } = this;
    const { numbers: from } = network.committee;
    if (obstacle) throw conflict(obstacle);
    if (replaced === undefined && from.length >= MAX_VALIDATORS) {
      throw conflict(`a committee has at most ${MAX_VALIDATORS} members`);
    }
    if (replaced !== undefined && !from.includes(replaced)) {
      throw conflict(`validator ${replaced} is not a member; those are ${from.join(", ")}`);
    }
    const attempt = this.#latest = { from, replaced, newcomer: undefined, failure: undefined };
    this.work =
      (replaced === undefined ? network.addValidator() : network.replaceValidator(replaced))
        .then((newcomer) => ({ newcomer }), (error) => ({ failure: messageOf(error) }))
        .then((outcome) => {
          this.#latest = { ...attempt, ...outcome };
          this.work = undefined;
        });
    return this.changes;
  }
}
