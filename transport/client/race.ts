// Gets one true answer. It asks one validator, and turns to the next when that one fails or takes
// too long. A slow one stays in the race, so being impatient never loses an answer.
import type { Committee } from "../../protocol/committee.ts";
import { type Ask, askerOf } from "./asker.ts";
import { faultOf, whenLate } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault, type FaultKind } from "./fault.ts";
import type { ValidatorPicker } from "./validator_picker.ts";

const MIN_ATTEMPT_MS = 5000;
const [MIN_BACKOFF_MS, MAX_BACKOFF_MS] = [50, 1000];
/** Once the log is known to be pruned, how long a validator that may still hold it is tried. */
const ARCHIVE_MS = 5000;
const OVERTAKEN = new Fault("silent", "it does not answer in time");

export interface RaceOptions<T> {
  readonly picker: ValidatorPicker;
  /** Gives a verified result, or throws. Several may run at once. */
  readonly attempt: (ask: Ask, validator: number) => Promise<T>;
  readonly signal: AbortSignal;
  readonly timeoutMs: number;
  /** Whether to believe a quorum that says `not-found`. */
  readonly mayBeMissing?: boolean;
  /** One that has had the request since that time, and so comes first. */
  readonly first?: { readonly validator: number; readonly startMs: number } | undefined;
}

interface Attempt {
  readonly controller: AbortController;
  readonly startMs: number;
  readonly cancelLimit: () => void;
}

/** The latest fault of each validator. */
export class Faults extends Map<number, Fault> {
  count(kind: FaultKind): number {
    return [...this.values()].filter((fault) => fault.kind === kind).length;
  }

  /** Validators that failed alike are named together. */
  describe(): string {
    const causes = new Map<string, number[]>();
    for (const [validator, { message }] of [...this].sort(([a], [b]) => a - b)) {
      causes.set(message, [...causes.get(message) ?? [], validator]);
    }
    return [...causes].map(([cause, all]) => `validator ${all.join(", ")}: ${cause}`).join("; ");
  }

  /** Once more validators say so than can be liars. */
  mismatch({ f, hash }: Committee): AlephError | undefined {
    if (this.count("mismatch") <= f) return undefined;
    const message = `this client has committee ${hash}, and the network differs`;
    return new AlephError("mismatch", `${message} (${this.describe()})`);
  }
}

class Race<T> {
  readonly #running = new Map<number, Attempt>();
  /** Those asked since every validator last had its turn. */
  readonly #asked = new Set<number>();
  readonly #faults = new Faults();
  /** Where the log starts, by the word of each that has said `pruned`. */
  readonly #firsts = new Map<number, number>();
  /** Those that have said so, or have failed a request that was sent after `#prunedMs`. */
  readonly #spent = new Set<number>();
  readonly #deadline: ReturnType<typeof setTimeout> | undefined;
  readonly #abort = (): void => this.#fail(this.options.signal.reason);
  readonly #unwatch: () => void;
  #cancelNext: (() => void) | undefined;
  /** Since when more have said so than can be liars. */
  #prunedMs: number | undefined;
  #newest = 0;
  #laps = 0;
  #timeouts = 0;

  constructor(
    readonly context: ClientContext,
    readonly options: RaceOptions<T>,
    readonly resolve: (result: T) => void,
    readonly reject: (error: unknown) => void,
  ) {
    options.signal.throwIfAborted();
    options.signal.addEventListener("abort", this.#abort);
    if (options.timeoutMs < 2 ** 31) {
      this.#deadline = setTimeout(() => this.#giveUp(), options.timeoutMs);
    }
    this.#unwatch = context.known.watch(() => this.#startOver());
    this.#launch(options.first);
  }

  /** What the old committee's members said counts no more, and those who left are not waited for. */
  #startOver(): void {
    for (const said of [this.#asked, this.#faults, this.#firsts, this.#spent]) said.clear();
    this.#prunedMs = undefined;
    this.#laps = 0;
    if (this.#runningMembers === 0) this.#launchIn(0);
  }

  get #runningMembers(): number {
    return [...this.#running.keys()].filter((it) => this.context.known.has(it)).length;
  }

  get #backoffMs(): number {
    return Math.min(MAX_BACKOFF_MS, MIN_BACKOFF_MS * 2 ** this.#laps);
  }

  #launchIn(delayMs: number): void {
    this.#cancelNext?.();
    const timer = setTimeout(() => this.#launch(), delayMs);
    this.#cancelNext = (): void => clearTimeout(timer);
  }

  #launch(first?: RaceOptions<T>["first"]): void {
    const { picker, attempt } = this.options;
    const { channel, committee } = this.context;
    const validator = picker.take((it) =>
      it === (first?.validator ?? it) && !this.#asked.has(it) && !this.#running.has(it)
    );
    if (validator === undefined) {
      this.#launchIn(this.#backoffMs);
      this.#asked.clear();
      this.#laps++;
      return;
    }
    const { patienceMs } = picker;
    // It grows, so that a slow network answers in the end.
    const limitMs = Math.max(MIN_ATTEMPT_MS, 8 * patienceMs) *
      2 ** Math.min(3, Math.floor(this.#timeouts / committee.size));
    const own: Attempt = {
      controller: new AbortController(),
      startMs: first?.startMs ?? performance.now(),
      cancelLimit: whenLate(channel, validator, limitMs, () => {
        this.#timeouts++;
        this.#lost(validator, OVERTAKEN);
      }),
    };
    this.#asked.add(this.#newest = validator);
    this.#running.set(validator, own);
    this.#cancelNext?.();
    const waitMs = patienceMs * this.#runningMembers;
    this.#cancelNext = whenLate(channel, validator, waitMs, () => this.#launch());
    attempt(askerOf(this.context, validator, own.controller.signal), validator).then(
      (result) => this.#running.get(validator) === own && this.#won(validator, result),
      (error) => this.#running.get(validator) === own && this.#lost(validator, error),
    );
  }

  #won(winner: number, result: T): void {
    const { picker } = this.options;
    const { startMs } = this.#running.get(winner)!;
    const overtaken = [...this.#running].filter(([, other]) => other.startMs < startMs)
      .filter(([validator]) => this.context.known.has(validator));
    picker.answered(winner, performance.now() - startMs);
    this.#end();
    this.resolve(result);
    for (const [validator] of overtaken) this.#blame(validator, OVERTAKEN);
  }

  #lost(validator: number, error: unknown): void {
    const fault = faultOf(error);
    if (!fault) return this.#fail(error);
    const { startMs } = this.#running.get(validator)!;
    this.#stop(validator);
    if (!this.context.known.has(validator)) {
      if (validator === this.#newest) this.#launchIn(0);
      return;
    }
    this.#faults.set(validator, fault);
    const { committee } = this.context;
    const mismatch = this.#faults.mismatch(committee);
    if (mismatch) return this.#fail(mismatch);
    if (fault.first !== undefined) this.#firsts.set(validator, fault.first);
    if (this.#firsts.has(validator) || startMs >= (this.#prunedMs ?? Infinity)) {
      this.#spent.add(validator);
    }
    if (this.#isGone()) return this.#fail(this.#prunedError());
    if (this.options.mayBeMissing && fault.kind === "not-found") {
      if (this.#faults.count("not-found") >= committee.quorum) {
        return this.#fail(new AlephError("not-found", this.#faults.describe()));
      }
    } else this.#blame(validator, fault);
    if (validator !== this.#newest && this.#runningMembers > 0) return;
    const isBusy = fault.kind === "queue-full" || fault.kind === "rate-limited";
    this.#launchIn(isBusy ? this.#backoffMs : 0);
  }

  /** Every validator gets to answer or fail first, since any one may be an archive. */
  #isGone(): boolean {
    const { f, size } = this.context.committee;
    if (this.#firsts.size <= f) return false;
    this.#prunedMs ??= performance.now();
    return this.#firsts.size === size ||
      (this.#spent.size === size && performance.now() - this.#prunedMs > ARCHIVE_MS);
  }

  #prunedError(): AlephError {
    const { f } = this.context.committee;
    const firsts = [...this.#firsts.values()].sort((a, b) => a - b);
    // Never above every honest one's and, once 2f+1 have spoken, never below either.
    const first = firsts[Math.min(f, firsts.length - 1 - f)]!;
    const message = `the log is pruned, and starts at position ${first}`;
    return Object.assign(new AlephError("pruned", `${message} (${this.#faults.describe()})`), {
      first,
    });
  }

  #blame(validator: number, fault: Fault): void {
    this.options.picker.failed(validator);
    this.context.onFault(validator, fault.message);
  }

  #giveUp(): void {
    for (const validator of this.#running.keys()) {
      if (!this.#faults.has(validator)) this.#faults.set(validator, OVERTAKEN);
    }
    if (this.#prunedMs !== undefined) return this.#fail(this.#prunedError());
    const message = `no true answer in ${this.options.timeoutMs} ms (${this.#faults.describe()})`;
    this.#fail(new AlephError("unavailable", message));
  }

  #fail(error: unknown): void {
    this.#end();
    this.reject(error);
  }

  #stop(validator: number): void {
    const { cancelLimit, controller } = this.#running.get(validator)!;
    this.#running.delete(validator);
    this.options.picker.release(validator);
    cancelLimit();
    controller.abort(OVERTAKEN);
  }

  #end(): void {
    for (const validator of this.#running.keys()) this.#stop(validator);
    this.#cancelNext?.();
    this.#unwatch();
    clearTimeout(this.#deadline);
    this.options.signal.removeEventListener("abort", this.#abort);
  }
}

export function race<T>(context: ClientContext, options: RaceOptions<T>): Promise<T> {
  return new Promise((resolve, reject) => new Race(context, options, resolve, reject));
}
