// Learns what the log holds by now, with no write: it gathers q validators' vouchers for fresh nonces.
// One of them is an honest witness of the newest entry (actors/validator/read_fence.ts), and a liar
// cannot overstate, since a length counts only under a certificate.
import { type Hash, HASH_BYTES, toHex } from "../../protocol/bytes.ts";
import { rankOf } from "../../protocol/committee.ts";
import { ProofError } from "../../protocol/errors.ts";
import { verifyFinality } from "../../protocol/log/proof.ts";
import { type Question, voucherHash } from "../../protocol/log/voucher.ts";
import { isSignedBy } from "../../protocol/signing.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { type Answer, VOUCH_MS } from "../service/messages.ts";
import { pause, scoped } from "../timing/pause.ts";
import { askerOf } from "./asker.ts";
import { faultOf, whenLate } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault } from "./fault.ts";
import type { KnownLog } from "./known_log.ts";
import { Faults } from "./race.ts";

const [MIN_BACKOFF_MS, MAX_BACKOFF_MS] = [50, 1000];
/** A question may be lost, so it is repeated. Earlier ones stay open, as they are answered first. */
const REPEAT_MS = 2000;
const SILENT = new Fault("silent", "it does not answer");
const TOO_OLD = new Fault("bad-request", "it runs release 0.1, which cannot vouch for a length");

/** The answer is yet to be verified. It fails as `bad-request` where asking again is of no use. */
export function askToVouch(
  context: ClientContext,
  validator: number,
  { nonce, id }: Question,
  signal: AbortSignal,
  detour: number = 0,
): Promise<Extract<Answer, { type: "vouched" | "found" }>> {
  return scoped(signal, async (scope) => {
    const cancel = whenLate(context.channel, validator, VOUCH_MS + 2000, () => scope.abort(SILENT));
    const ask = askerOf(context, validator, scope.signal, detour);
    try {
      return await ask({ type: "vouch", validator, nonce, id }, "vouched", "found");
    } catch (error) {
      const isRefused = error instanceof Fault && error.kind === "bad-request";
      throw isRefused && context.oldValidators.has(validator) ? TOO_OLD : error;
    } finally {
      cancel();
    }
  });
}

/** One question to all members. A handover voids the vouchers so far. */
class Inquiry {
  /** The position of the id, if one was asked for and is found. */
  readonly outcome: Promise<number | undefined>;
  readonly #faults = new Faults();
  readonly #vouching = new Set<number>();
  readonly #pursued = new Set<number>();
  readonly #ending = new AbortController();
  #resolve!: (position: number | undefined) => void;
  #reject!: (error: unknown) => void;

  constructor(
    readonly context: ClientContext,
    readonly knownLog: KnownLog,
    readonly id: Hash | undefined,
  ) {
    const unwatch = context.known.watch(() => this.#begin());
    this.outcome = new Promise<number | undefined>((resolve, reject) => {
      [this.#resolve, this.#reject] = [resolve, reject];
    }).finally(() => (unwatch(), this.#ending.abort()));
    this.#begin();
  }

  stop(reason: unknown): void {
    this.#reject(reason);
  }

  describe(): string {
    const { quorum } = this.context.committee;
    return `${quorum} validators must vouch, and ${this.#vouching.size} did ` +
      `(${this.#faults.describe()})`;
  }

  #begin(): void {
    this.#vouching.clear();
    this.#faults.clear();
    for (const validator of this.context.committee.numbers) {
      this.#faults.set(validator, SILENT);
      if (!this.#pursued.has(validator)) this.#pursue(validator);
    }
  }

  #isAwaited(validator: number): boolean {
    return !this.#ending.signal.aborted && this.context.known.has(validator) &&
      !this.#vouching.has(validator);
  }

  async #pursue(validator: number): Promise<void> {
    const { signal } = this.#ending;
    this.#pursued.add(validator);
    for (let tries = 0; this.#isAwaited(validator); tries++) {
      const asking = this.#askAround(validator).catch((error) => this.#blame(validator, error));
      await scoped(signal, (scope) => Promise.race([asking, pause(REPEAT_MS, scope.signal)]));
      await pause(Math.min(MAX_BACKOFF_MS, MIN_BACKOFF_MS * 2 ** tries), signal);
    }
    this.#pursued.delete(validator);
  }

  /** Tries each address that may be the validator's. It fails as `bad-request` only if all do. */
  async #askAround(validator: number): Promise<void> {
    const { detours } = this.context.experience;
    const ways = 1 + (this.context.channel.detours ?? 0);
    const first = detours.get(validator) ?? 0;
    let failure: unknown;
    for (let i = 0; i < ways && this.#isAwaited(validator); i++) {
      const detour = (first + i) % ways;
      const asking = this.#ask(validator, detour);
      // Should this address stay silent, the repeat begins with the next.
      const timer = setTimeout(() => detours.set(validator, detour + 1), REPEAT_MS - 1);
      try {
        await asking;
        return void detours.set(validator, detour);
      } catch (error) {
        if (!failure || faultOf(failure)?.kind === "bad-request") failure = error;
      } finally {
        clearTimeout(timer);
      }
    }
    throw failure;
  }

  async #ask(validator: number, detour: number): Promise<void> {
    const { context } = this;
    const question = { nonce: toHex(secureRandom(HASH_BYTES)), id: this.id };
    const answer = await askToVouch(context, validator, question, this.#ending.signal, detour);
    const { committee } = context;
    if (answer.type === "found") {
      const { proof } = answer;
      if (proof.id !== this.id) throw new ProofError("it has found another transaction");
      verifyFinality(committee, proof);
      this.knownLog.trust(proof.anchor.certificate);
      return this.#resolve(proof.position);
    }
    const { certificate, signature } = answer;
    const hash = voucherHash(committee, question, certificate);
    if (!isSignedBy(committee, hash, { signer: rankOf(committee, validator), signature })) {
      throw new ProofError("the voucher is not this validator's answer to this question");
    }
    if (certificate) this.knownLog.accept(certificate);
    this.#faults.delete(validator);
    if (this.#vouching.add(validator).size >= committee.quorum) this.#resolve(undefined);
  }

  #blame(validator: number, error: unknown): void {
    if (!this.#isAwaited(validator)) return;
    const { committee, onFault } = this.context;
    const fault = faultOf(error);
    if (!fault) return this.stop(error);
    if (this.#faults.get(validator)?.message !== fault.message) onFault(validator, fault.message);
    this.#faults.set(validator, fault);
    const mismatch = this.#faults.mismatch(committee);
    if (mismatch) this.stop(mismatch);
    else if (this.#faults.count("bad-request") > committee.f) {
      this.stop(new AlephError("unavailable", this.describe()));
    }
  }
}

interface Caller {
  resolve(): void;
  reject(error: unknown): void;
}

export class Vouchers {
  /** Those who ask for the length while it is being asked for. They share the next inquiry. */
  #queued = new Set<Caller>();
  #running: { readonly inquiry: Inquiry; readonly callers: Set<Caller> } | undefined;

  constructor(
    readonly context: ClientContext,
    readonly knownLog: KnownLog,
    readonly timeoutMs: number,
  ) {}

  async length(signal: AbortSignal): Promise<number> {
    let caller!: Caller;
    const answered = new Promise<void>((resolve, reject) => caller = { resolve, reject });
    this.#queued.add(caller);
    queueMicrotask(() => this.#begin());
    await this.#limited(answered, signal, () => this.#running?.inquiry, (reason) => {
      const running = this.#running;
      caller.reject(reason);
      this.#queued.delete(caller);
      if (running?.callers.delete(caller) && running.callers.size === 0) {
        running.inquiry.stop(reason);
      }
    });
    return this.knownLog.length;
  }

  find(id: Hash, signal: AbortSignal): Promise<number | undefined> {
    const inquiry = new Inquiry(this.context, this.knownLog, id);
    return this.#limited(inquiry.outcome, signal, () => inquiry, (reason) => inquiry.stop(reason));
  }

  #begin(): void {
    const callers = this.#queued;
    if (this.#running || callers.size === 0) return;
    const inquiry = new Inquiry(this.context, this.knownLog, undefined);
    [this.#running, this.#queued] = [{ inquiry, callers }, new Set()];
    inquiry.outcome.then(
      () => callers.forEach((caller) => caller.resolve()),
      (error) => callers.forEach((caller) => caller.reject(error)),
    ).then(() => {
      this.#running = undefined;
      this.#begin();
    });
  }

  /** `stop` must make the outcome reject. */
  #limited<T>(
    outcome: Promise<T>,
    signal: AbortSignal,
    inquiryOf: () => Inquiry | undefined,
    stop: (reason: unknown) => void,
  ): Promise<T> {
    const { timeoutMs } = this;
    const giveUp = (): void => {
      const cause = inquiryOf()?.describe() ?? "no validator has been asked";
      stop(new AlephError("unavailable", `no answer in ${timeoutMs} ms: ${cause}`));
    };
    const timer = timeoutMs < 2 ** 31 ? setTimeout(giveUp, timeoutMs) : undefined;
    signal.addEventListener("abort", () => stop(signal.reason));
    return outcome.finally(() => clearTimeout(timer));
  }
}
