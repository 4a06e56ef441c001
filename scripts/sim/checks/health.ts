import type { RunningValidator } from "../../../actors/start.ts";

/** An answer reaches the referee a moment after the burst that changed the status. */
const ANSWER_MS = 10;

interface Work {
  waiting: number;
  advancedMs: number;
  /** When it first said `ordering` although the work had stood still for too long. */
  doubtedMs: number;
}

/** Holds a validator's status against what became of the transactions that it was given. */
export class Health {
  /** How long work may stand still under the name of `ordering`. Narrow links need more. */
  patienceMs = 30_000;
  readonly #work = new WeakMap<RunningValidator, Work>();

  given(validator: RunningValidator): void {
    const work = this.#work.get(validator);
    if (work?.waiting) work.waiting++;
    else this.#advance(validator, 1);
  }

  answered(validator: RunningValidator): void {
    this.#advance(validator, this.#work.get(validator)!.waiting - 1);
  }

  /** Gives the lie, if its status is one. */
  check(validator: RunningValidator): string | undefined {
    const work = this.#work.get(validator);
    const { nowMs } = validator.state;
    if (!work?.waiting || nowMs - work.advancedMs <= this.patienceMs) return undefined;
    if (validator.status().state !== "ordering") return undefined;
    work.doubtedMs = Math.min(work.doubtedMs, nowMs);
    if (nowMs - work.doubtedMs < ANSWER_MS) return undefined;
    return `validator ${validator.index} says "ordering", and none of its transactions has been ` +
      `ordered for ${Math.round((nowMs - work.advancedMs) / 1000)} s`;
  }

  #advance(validator: RunningValidator, waiting: number): void {
    this.#work.set(validator, { waiting, advancedMs: validator.state.nowMs, doubtedMs: Infinity });
  }
}
