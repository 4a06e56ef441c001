// Whom to ask next. Validators take turns, and one that fails or lags is passed over for a while.
import type { Committee } from "../../protocol/committee.ts";
import type { Standing } from "./experience.ts";

const PASS_OVER_MS = 1000;
const MAX_STRIKES = 6;
/** It takes this many good answers to undo a strike, so that a liar gains little by mixing. */
const ANSWERS_PER_STRIKE = 32;
const SLACK_MS = 50;
const UNMEASURED_MS = 250;

export class ValidatorPicker {
  /** How many requests each has open. */
  readonly #open = new Map<number, number>();
  /** The rank that was taken last. */
  #turn: number;

  constructor(
    readonly context: { readonly committee: Pick<Committee, "numbers" | "f"> },
    readonly minPatienceMs: number,
    readonly standings: Map<number, Standing> = new Map(),
  ) {
    this.#turn = Math.floor(Math.random() * context.committee.numbers.length);
  }

  /** How long to wait for one validator before asking another as well. */
  get patienceMs(): number {
    const { f } = this.context.committee;
    const known = this.#latencies();
    // While few are measured, the worst f of those may be liars'.
    const usualMs = known[Math.min(f, known.length - 1 - f)] ?? UNMEASURED_MS;
    return Math.max(this.minPatienceMs, 4 * usualMs);
  }

  /** Picks among the validators that are allowed. The caller must `release` it. */
  take(isAllowed: (validator: number) => boolean): number | undefined {
    const nowMs = performance.now();
    const { numbers } = this.context.committee;
    let best: number | undefined;
    let bestCost = Infinity;
    for (let step = 1; step <= numbers.length; step++) {
      const validator = numbers[(this.#turn + step) % numbers.length]!;
      const { passedOverUntilMs, onTrial } = this.#standingOf(validator);
      const open = this.#open.get(validator) ?? 0;
      const isPassedOver = passedOverUntilMs > nowMs || (onTrial && open > 0);
      const cost = open + (isPassedOver ? 1000 : 0);
      if (cost < bestCost && isAllowed(validator)) [best, bestCost] = [validator, cost];
    }
    if (best === undefined) return undefined;
    this.#turn = numbers.indexOf(best);
    this.#open.set(best, (this.#open.get(best) ?? 0) + 1);
    return best;
  }

  release(validator: number): void {
    this.#open.set(validator, this.#open.get(validator)! - 1);
  }

  answered(validator: number, latencyMs: number): void {
    const standing = this.#standingOf(validator);
    standing.latencyMs = 0.75 * (standing.latencyMs ?? latencyMs) + 0.25 * latencyMs;
    const limitMs = 3 * (this.#usualMs() ?? Infinity) + SLACK_MS;
    if (Math.min(latencyMs, standing.latencyMs) > limitMs) return this.failed(validator);
    standing.strikes = Math.max(0, standing.strikes - 1 / ANSWERS_PER_STRIKE);
    standing.onTrial = false;
  }

  failed(validator: number): void {
    const standing = this.#standingOf(validator);
    const nowMs = performance.now();
    if (standing.passedOverUntilMs > nowMs) return;
    standing.passedOverUntilMs = nowMs + PASS_OVER_MS * 2 ** standing.strikes;
    standing.strikes = Math.min(MAX_STRIKES, standing.strikes + 1);
    standing.onTrial = true;
  }

  /** The (f+1)th best latency, which f liars cannot push outside the honest ones. */
  #usualMs(): number | undefined {
    return this.#latencies()[this.context.committee.f];
  }

  #latencies(): number[] {
    return this.context.committee.numbers.flatMap((it) => this.#standingOf(it).latencyMs ?? [])
      .sort((a, b) => a - b);
  }

  #standingOf(validator: number): Standing {
    let standing = this.standings.get(validator);
    if (!standing) {
      standing = {
        latencyMs: undefined,
        strikes: 0,
        passedOverUntilMs: 0,
        onTrial: false,
      };
      this.standings.set(validator, standing);
    }
    return standing;
  }
}
