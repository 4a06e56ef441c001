// How long the log is known to be. Only certificates move it, and every validator is asked, so no
// liar can hold it back.
import { messageOf, ProofError } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { isCertified } from "../../protocol/log/checkpoint.ts";
import { POLL_MS } from "../service/messages.ts";
import { pause } from "../timing/pause.ts";
import { askerOf } from "./asker.ts";
import { faultOf, whenLate } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault } from "./fault.ts";
import { Faults } from "./race.ts";

const ANSWER_MS = POLL_MS + 2000;
/** The least time between two polls of one validator, unless it had news. */
const REPOLL_MS = 500;
/** How long a survey waits for a quorum once it has one answer. */
const GRACE_MS = 250;
/** A survey is repeated in the background at the first age, and waited for at the second. */
const [AGING_MS, OLD_MS] = [10_000, 30_000];
const SILENT = new Fault("silent", "it does not answer");

interface Waiter {
  readonly length: number;
  end(error?: unknown): void;
}

export class KnownLog {
  length: number;
  readonly #waiters = new Set<Waiter>();
  readonly #polled = new Set<number>();
  readonly #faults = new Faults();
  readonly #requests = new Set<AbortController>();
  #survey: Promise<AlephError | undefined> | undefined;
  #closed = false;

  constructor(readonly context: ClientContext) {
    this.length = context.experience.length;
    this.#takeUpCommittee();
    context.known.watch(() => this.#takeUpCommittee());
  }

  /** Takes a certificate that has been verified. */
  trust({ checkpoint }: Certificate): void {
    if (checkpoint.length <= this.length) return;
    const { experience } = this.context;
    experience.length = Math.max(experience.length, this.length = checkpoint.length);
    for (const waiter of this.#waiters) if (waiter.length <= this.length) waiter.end();
  }

  accept(certificate: Certificate): void {
    if (certificate.checkpoint.length <= this.length) return;
    if (!isCertified(this.context.committee, certificate)) {
      throw new ProofError("the checkpoint is not signed by this committee");
    }
    this.trust(certificate);
  }

  /** Something to wait for if `length` may be far behind. */
  refresh(): Promise<unknown> | undefined {
    const ageMs = performance.now() - this.context.experience.surveyedMs;
    const survey = ageMs > AGING_MS ? this.survey() : undefined;
    return ageMs > OLD_MS ? survey : undefined;
  }

  /** Asks every validator for its newest certificate. If none answers, it gives the reason. */
  survey(): Promise<AlephError | undefined> {
    return this.#survey ??= this.#askAll().finally(() => this.#survey = undefined);
  }

  /** Resolves once the log is known to have this many entries. */
  reach(length: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      if (length <= this.length) return resolve();
      const abort = (): void => waiter.end(signal.reason);
      const waiter: Waiter = {
        length,
        end: (...errors) => {
          this.#waiters.delete(waiter);
          signal.removeEventListener("abort", abort);
          if (errors.length > 0) reject(errors[0]);
          else resolve();
        },
      };
      signal.addEventListener("abort", abort);
      this.#waiters.add(waiter);
      for (const validator of this.context.committee.numbers) this.#poll(validator);
    });
  }

  close(): void {
    this.#closed = true;
    for (const request of this.#requests) request.abort(SILENT);
  }

  #takeUpCommittee(): void {
    const { origin, numbers } = this.context.committee;
    if (origin) this.trust(origin.handover.seal);
    this.#faults.clear();
    if (this.#waiters.size > 0) { for (const validator of numbers) this.#poll(validator); }
  }

  async #askAll(): Promise<AlephError | undefined> {
    const { committee } = this.context;
    const enough = new AbortController();
    let grace: ReturnType<typeof setTimeout> | undefined;
    let [answers, ended] = [0, 0];
    for (const validator of committee.numbers) {
      this.#ask(validator, 0).then((length) => {
        if (length !== undefined && ++answers === 1 && !enough.signal.aborted) {
          grace = setTimeout(() => enough.abort(), GRACE_MS);
        }
        if (++ended === committee.size || answers === committee.quorum) enough.abort();
      });
    }
    await pause(2 * ANSWER_MS, enough.signal);
    clearTimeout(grace);
    if (committee !== this.context.committee) return await this.#askAll();
    if (answers > 0) this.context.experience.surveyedMs = performance.now();
    const none = `no validator answers (${this.#faults.describe()})`;
    return this.#faults.mismatch(committee) ??
      (answers > 0 ? undefined : new AlephError("unavailable", none));
  }

  async #poll(validator: number): Promise<void> {
    if (this.#polled.has(validator)) return;
    this.#polled.add(validator);
    while (this.#waiters.size > 0 && !this.#closed && this.context.known.has(validator)) {
      const [wanted, startMs] = [this.length + 1, performance.now()];
      if ((await this.#ask(validator, wanted) ?? 0) >= wanted) continue;
      const mismatch = this.#faults.mismatch(this.context.committee);
      if (mismatch) { for (const waiter of this.#waiters) waiter.end(mismatch); }
      const restMs = startMs + REPOLL_MS - performance.now();
      if (restMs > 0) await this.#open(validator, (signal) => pause(restMs, signal));
    }
    this.#polled.delete(validator);
  }

  /** The length that a validator shows, or `undefined` after a fault. */
  async #ask(validator: number, length: number): Promise<number | undefined> {
    const { onFault } = this.context;
    try {
      const { certificate } = await this.#open(
        validator,
        (signal) => askerOf(this.context, validator, signal)({ type: "head", length }, "head"),
      );
      if (certificate) this.accept(certificate);
      this.#faults.delete(validator);
      return certificate?.checkpoint.length ?? 0;
    } catch (error) {
      if (!this.context.known.has(validator)) return undefined;
      const fault = faultOf(error) ?? new Fault("false", messageOf(error));
      const isNews = this.#faults.get(validator)?.message !== fault.message;
      this.#faults.set(validator, fault);
      if (isNews && !this.#closed) onFault(validator, fault.message);
    }
  }

  /** Runs with a signal that aborts after the time for an answer, or on `close`. */
  async #open<T>(validator: number, run: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const request = new AbortController();
    if (this.#closed) request.abort(SILENT);
    const cancel = whenLate(
      this.context.channel,
      validator,
      ANSWER_MS,
      () => request.abort(SILENT),
    );
    this.#requests.add(request);
    try {
      return await run(request.signal);
    } finally {
      cancel();
      this.#requests.delete(request);
    }
  }
}
