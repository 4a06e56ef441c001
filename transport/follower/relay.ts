// Passes a client's submission on to one validator, unchanged, and checks the answer.
//
// It never sends one twice. The client counts its sendings to know when it must search the log before
// a retry, so one more that it does not know of could order a transaction twice. Floors and turns
// reach the validator as the client gave them, and so mean what they always do.
import { type Hash, range } from "../../protocol/bytes.ts";
import { ProofError } from "../../protocol/errors.ts";
import { isCertified } from "../../protocol/log/checkpoint.ts";
import {
  countOf,
  type Identified,
  identify,
  parsePayload,
} from "../../protocol/log/transaction.ts";
import { type Ask, askerOf } from "../client/asker.ts";
import type { ClientContext } from "../client/context.ts";
import { Fault } from "../client/fault.ts";
import type { KnownLog } from "../client/known_log.ts";
import { PayloadSender, PrunedRepeat } from "../client/payload_sender.ts";
import { ValidatorPicker } from "../client/validator_picker.ts";
import type { Answer, SubmitQuery } from "../service/messages.ts";
import { pause, scoped } from "../timing/pause.ts";

const ANSWER_MS = 40_000;
const KEPT_TURNS = 4096;

interface Checked {
  readonly answer: Answer;
  /** False where some positions are, by the validator's word, of entries that it has pruned. */
  readonly isProven: boolean;
}

export class Relay {
  readonly #picker: ValidatorPicker;
  /** Where each recent payload of an ordered client went. The next must go there too. */
  readonly #turns = new Map<Hash, number>();
  /** Where the last of those went that had none before it. */
  #current: number | undefined;

  constructor(
    readonly context: ClientContext,
    readonly knownLog: KnownLog,
    readonly closing: AbortSignal,
  ) {
    this.#picker = new ValidatorPicker(context, ANSWER_MS);
  }

  /** It rejects with a `Fault` or a `ProofError` for what the validator did. */
  pass(query: SubmitQuery): Promise<Answer> {
    const { committee } = this.context;
    const payload = identify(committee.crypto, parsePayload(committee, query.payload));
    const [validator, startMs] = [this.#take(query), performance.now()];
    return scoped(this.closing, async (scope) => {
      pause(ANSWER_MS, scope.signal).then(() =>
        scope.abort(new Fault("silent", "it does not answer"))
      );
      try {
        const { answer, isProven } = await this.#send(
          askerOf(this.context, validator, scope.signal),
          query,
          payload,
        );
        if (isProven) this.#picker.answered(validator, performance.now() - startMs);
        else this.#passOver(validator);
        return answer;
      } catch (error) {
        this.#passOver(validator);
        throw error;
      } finally {
        this.#picker.release(validator);
      }
    });
  }

  #passOver(validator: number): void {
    this.#picker.failed(validator);
    if (this.#current === validator) this.#current = undefined;
  }

  #take(query: SubmitQuery): number {
    const picker = this.#picker;
    if (query.type === "submit") return picker.take(() => true)!;
    const { turn, after } = query;
    const tried = this.#turns.get(turn);
    // The oldest payload comes again when its client has lost patience with the last validator.
    const wanted = after
      ? this.#turns.get(after) ?? this.#current
      : tried === undefined
      ? this.#current
      : undefined;
    const validator = picker.take((it) => wanted === undefined ? it !== tried : it === wanted) ??
      picker.take(() => true)!;
    if (validator !== wanted) this.#current = validator;
    this.#turns.set(turn, validator);
    if (this.#turns.size > KEPT_TURNS) this.#turns.delete(this.#turns.keys().next().value!);
    return validator;
  }

  async #send(ask: Ask, query: SubmitQuery, payload: Identified): Promise<Checked> {
    const answer = await ask(query, "ordered", "stale");
    const { committee } = this.context;
    if (answer.type === "stale") {
      const { certificate } = answer;
      if (certificate.checkpoint.length > query.floor && isCertified(committee, certificate)) {
        return { answer, isProven: true };
      }
      throw new ProofError("it is not stale");
    }
    const sender = new PayloadSender(this.knownLog, payload, {
      isWaiting: () => true,
      resolve(): void {},
    });
    try {
      await sender.confirm(ask, range(countOf(payload)), answer.positions, answer.receipts);
      return { answer, isProven: true };
    } catch (error) {
      // The client needs the other positions. It asks again about these, and so hears another.
      if (error instanceof PrunedRepeat) return { answer, isProven: false };
      throw error;
    }
  }
}
