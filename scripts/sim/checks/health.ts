import type { RunningValidator } from "../../../actors/start.ts";

/** Holds a validator's status against what became of the transactions that it was given. */
export class Health {
  /** How long work may stand still under the name of `ordering`. Narrow links need more. */
  patienceMs = 30_000;
  readonly #work = new WeakMap<RunningValidator, { waiting: number; advancedMs: number }>();

  given(validator: RunningValidator): void {
    const work = this.#work.get(validator);
    if (work?.waiting) work.waiting++;
    else this.#work.set(validator, { waiting: 1, advancedMs: validator.node.nowMs });
  }

  answered(validator: RunningValidator): void {
    const work = this.#work.get(validator)!;
    work.waiting--;
    work.advancedMs = validator.node.nowMs;
  }

  /** Gives the lie, if its status is one. */
  check(validator: RunningValidator): string | undefined {
    const work = this.#work.get(validator);
    const stillMs = work?.waiting ? validator.node.nowMs - work.advancedMs : 0;
    if (stillMs <= this.patienceMs || validator.status().state !== "ordering") return undefined;
    return `validator ${validator.index} says "ordering", and none of its transactions has been ` +
      `ordered for ${Math.round(stillMs / 1000)} s`;
  }
}
