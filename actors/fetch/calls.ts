import type { Handover } from "../../protocol/committee.ts";
import { DecodeError, messageOf, ProofError } from "../../protocol/errors.ts";
import type { FetchInput } from "./input.ts";
import { HandedOver, type SourceCall } from "./log_source.ts";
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

  constructor(readonly shared: FetchInput) {}

  /** Gives the way to end every request. */
  open(deliver: (take: () => void) => void): () => void {
    this.#deliver = deliver;
    return () => {
      this.#deliver = undefined;
      for (const [call, timer] of this.#open) {
        this.shared.clock.clearTimeout(timer);
        call.abort();
      }
    };
  }

  /**
   * `take` gets `undefined` after a failure, which counts against the source. If the committee moves
   * meanwhile, the source is asked again, since its answer may rest on the old one.
   */
  make<T>(
    source: Source,
    ask: (call: SourceCall) => Promise<T>,
    take: (answer: T | undefined) => void,
  ): void {
    const { committee } = this.shared;
    const call = new AbortController();
    const timer = this.shared.clock.setTimeout(() => {
      source.timeouts++;
      call.abort(new Error("it does not answer"));
    }, ANSWER_MS * 2 ** Math.min(MAX_DOUBLINGS, source.timeouts));
    this.#open.set(call, timer);
    const end = (job: () => void): void => {
      this.shared.clock.clearTimeout(timer);
      this.#open.delete(call);
      this.#deliver?.(job);
    };
    const unlessMoved = (job: () => void): void =>
      this.shared.committee === committee ? job() : this.make(source, ask, take);
    ask({ committee, signal: call.signal }).then(
      (answer) => end(() => unlessMoved(() => take(answer))),
      (error) =>
        end(() => {
          if (!(error instanceof HandedOver)) source.failed(messageOf(error));
          else if (!this.#follow(error.handovers)) source.lied("a handover is forged");
          else {return unlessMoved(
              () => (source.lied("it sends no next handover"), take(undefined)),
            );}
          take(undefined);
        }),
    );
  }

  /** False if one is forged. */
  #follow(handovers: readonly Handover[]): boolean {
    const { ledger, fetchRole } = this.shared;
    const areSigned = handovers.every((handover) => ledger.acceptHandover(handover));
    fetchRole.advanced();
    return areSigned;
  }
}
