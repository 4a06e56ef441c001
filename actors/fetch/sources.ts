import { type Committee, MAX_VALIDATORS } from "../../protocol/committee.ts";
import type { FollowerPlan, SourceStatus } from "../api.ts";
import type { HeightRange } from "../catch_up/held_blocks.ts";
import type { Clock, Logger } from "../ports.ts";
import type { LogSource } from "./log_source.ts";

const [MIN_PATIENCE_MS, UNMEASURED_PATIENCE_MS] = [100, 1000];
const [FIRST_REST_MS, FAILED_REST_MS] = [50, 1000];
const DOUBT_MS = 1000;
const MAX_STRIKES = 5;
/** It takes this many good answers to undo a strike, so that a liar gains little by mixing. */
const ANSWERS_PER_STRIKE = 32;

/** What is known of one source. */
export class Source {
  /** What it says that it holds. `blocks` is never beyond a verified certificate. */
  claim = { firstHeight: 0, blocks: 0 };
  /** Whether it answered the last request for its tip. */
  isUp = false;
  fault: string | undefined;
  /** A moving average over its answers with blocks. */
  latencyMs: number | undefined;
  /** Requests in a row that it has not answered in time. */
  timeouts = 0;
  #failures = 0;
  #strikes = 0;
  #restsUntilMs = -Infinity;
  #doubtedUntilMs = -Infinity;

  /** `id` is never another's, whoever comes and goes. */
  constructor(
    readonly id: number,
    readonly port: LogSource,
    readonly clock: Clock,
    readonly logger: Logger,
  ) {}

  /** It is asked nothing. */
  get rests(): boolean {
    return this.clock.elapsedMs() < this.#restsUntilMs;
  }

  /** It is asked only for what no other has. */
  get isDoubted(): boolean {
    return this.clock.elapsedMs() < this.#doubtedUntilMs;
  }

  /** Block 0 is kept for good, but only given by itself. */
  holds({ height, end }: HeightRange): boolean {
    return this.isUp && (height >= this.claim.firstHeight || end === 1) &&
      height < this.claim.blocks;
  }

  heard(claim: Source["claim"]): void {
    if (!this.isUp || !this.isDoubted) this.fault = undefined;
    [this.claim, this.isUp] = [claim, true];
  }

  delivered(tookMs: number): void {
    this.latencyMs = 0.75 * (this.latencyMs ?? tookMs) + 0.25 * tookMs;
    this.#strikes = Math.max(0, this.#strikes - 1 / ANSWERS_PER_STRIKE);
    this.#failures = this.timeouts = 0;
  }

  /** `wholeMs` is what the whole range would take, or a liar who trickles would seem the quickest. */
  stoppedShort(wholeMs: number): void {
    this.latencyMs = Math.max(this.latencyMs ?? 0, wholeMs);
    this.doubt();
  }

  doubt(): void {
    if (this.isDoubted) return;
    this.#doubtedUntilMs = this.clock.elapsedMs() + DOUBT_MS * 2 ** this.#strikes;
    this.#strikes = Math.min(MAX_STRIKES, this.#strikes + 1);
  }

  failed(cause: string): void {
    const restMs = Math.min(FAILED_REST_MS, FIRST_REST_MS * 2 ** this.#failures++);
    this.#restsUntilMs = Math.max(this.#restsUntilMs, this.clock.elapsedMs() + restMs);
    this.doubt();
    this.fault = cause;
  }

  /** Checking a lie takes time, so a liar rests for as long as it is doubted. */
  lied(cause: string): void {
    if (!this.rests) {
      this.logger("warn", "a source gave a false answer", { source: this.port.name, cause });
    }
    this.failed(`a false answer: ${cause}`);
    this.#restsUntilMs = Math.max(this.#restsUntilMs, this.#doubtedUntilMs);
  }
}

export class Sources {
  /** The members, then the followers, then for a while those that have left. */
  all: readonly Source[];
  /** The members, if it asks validators. */
  validators: readonly Source[] = [];
  readonly followers: readonly Source[];
  #byNumber = new Map<number, Source>();
  #former: readonly Source[] = [];
  #ordinal = -1;
  #ids = 0;

  constructor(
    readonly plan: Pick<FollowerPlan, "sources" | "validatorSource">,
    readonly clock: Clock,
    readonly logger: Logger,
  ) {
    this.all = this.followers = (plan.sources ?? []).map((port) => this.#sourceOf(port));
  }

  /** Takes up a committee. Those that have left are asked until a member answers. */
  follow({ ordinal, numbers }: Committee): void {
    const { validatorSource } = this.plan;
    if (!validatorSource) return;
    if (ordinal !== this.#ordinal) {
      const before = [...this.#former, ...this.validators];
      this.#ordinal = ordinal;
      this.#byNumber = new Map(numbers.map((number) => [
        number,
        this.#byNumber.get(number) ?? this.#sourceOf(validatorSource(number)),
      ]));
      this.validators = [...this.#byNumber.values()];
      this.#former = before.filter((it) => !this.validators.includes(it)).slice(0, MAX_VALIDATORS);
    } else if (this.#former.length === 0) return;
    if (this.validators.some(({ isUp }) => isUp)) this.#former = [];
    this.all = [...this.validators, ...this.followers, ...this.#former];
  }

  #sourceOf(port: LogSource): Source {
    return new Source(this.#ids++, port, this.clock, this.logger);
  }

  /** It follows the quickest source, so that a liar who trickles cannot stretch it. */
  get patienceMs(): number {
    const known = this.all.flatMap(({ isUp, latencyMs }) => isUp ? latencyMs ?? [] : []);
    return known.length > 0 ? MIN_PATIENCE_MS + 4 * Math.min(...known) : UNMEASURED_PATIENCE_MS;
  }

  /** Those to ask for the first of these blocks, quickest first. */
  holdersOf(range: HeightRange): Source[] {
    const holders = this.all.filter((it) => it.holds(range) && !it.rests);
    const sound = holders.filter((it) => !it.isDoubted);
    return (sound.length > 0 ? sound : holders).sort((a, b) =>
      (a.latencyMs ?? 0) - (b.latencyMs ?? 0)
    );
  }

  /** Those that say they have pruned a block. */
  prunersOf(height: number): Source[] {
    return this.all.filter(({ isUp, claim }) => isUp && claim.firstHeight > height);
  }

  status(): SourceStatus[] {
    return this.all.map(({ port: { name }, isUp, fault, claim: { blocks } }) => ({
      name,
      link: isUp ? "up" : "silent",
      ...fault && { detail: fault },
      blocks,
    }));
  }
}
