import { DecodeError, messageOf, ProofError } from "../../protocol/errors.ts";
import type { Clock } from "../ports.ts";
import type { Source } from "./sources.ts";

/** It doubles with each request in a row that runs out, so that on any link one is long enough. */
const ANSWER_MS = 10_000;
const MAX_DOUBLINGS = 3;

/** Runs a check of an answer. `undefined` if the answer is false, which counts against its source. */
export function checked<T>(source: Source, check: () => T): T | undefined {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof DecodeError || error instanceof ProofError)) throw error;
    source.lied(error.message);
  }
}

/** The open requests to sources. Each one's end comes back to the actor as an event. */
export class Calls {
  readonly #open = new Map<AbortController, unknown>();
  #deliver: ((take: () => void) => void) | undefined;

  constructor(readonly clock: Clock) {}

  /** Gives the way to end every request. */
  open(deliver: (take: () => void) => void): () => void {
    this.#deliver = deliver;
    return () => {
      this.#deliver = undefined;
      for (const [call, timer] of this.#open) {
        this.clock.clearTimeout(timer);
        call.abort();
      }
    };
  }

  /** `take` gets `undefined` after a failure, which counts against the source. */
  make<T>(
    source: Source,
    ask: (signal: AbortSignal) => Promise<T>,
    take: (answer: T | undefined) => void,
  ): void {
    const call = new AbortController();
    const timer = this.clock.setTimeout(() => {
      source.timeouts++;
      call.abort(new Error("it does not answer"));
    }, ANSWER_MS * 2 ** Math.min(MAX_DOUBLINGS, source.timeouts));
    this.#open.set(call, timer);
    const end = (job: () => void): void => {
      this.clock.clearTimeout(timer);
      this.#open.delete(call);
      this.#deliver?.(job);
    };
    ask(call.signal).then(
      (answer) => end(() => take(answer)),
      (error) => end(() => (source.failed(messageOf(error)), take(undefined))),
    );
  }
}
