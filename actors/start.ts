import { timedRoundDueMs } from "../protocol/beacon/nonce.ts";
import type { Hash } from "../protocol/bytes.ts";
import type { Note } from "../protocol/change/note.ts";
import type { Seat } from "../protocol/committee.ts";
import type { ForkProof } from "../protocol/dag/fork.ts";
import { DecodeError } from "../protocol/errors.ts";
import { parsePayload } from "../protocol/log/transaction.ts";
import type { Question, Voucher } from "../protocol/log/voucher.ts";
import type { Shown } from "../protocol/sealed/shown.ts";
import type { TossSubject } from "../protocol/wire/messages.ts";
import {
  Refusal,
  type Role,
  type Status,
  type Submission,
  type Validator,
  type ValidatorPlan,
} from "./api.ts";
import { roleOf } from "./change/role.ts";
import type { Ticket } from "./events.ts";
import { RunningHolder } from "./holder.ts";
import { ReadFence } from "./validator/read_fence.ts";
import { rootOf } from "./validator/root.ts";
import type { ValidatorState } from "./validator/state.ts";
import { statusOf } from "./validator/status.ts";

const TIMED_WAIT_MS = 2000;

/** The `Validator` API over the actors. The inspector and the simulator may look at `state`. */
export class RunningValidator extends RunningHolder<ValidatorState> implements Validator {
  readonly index: number;
  /** Requests that the actors hold, with the test for their having been lost in a restart. */
  readonly #pending = new Map<Ticket<never>, () => boolean>();
  #restarts = 0;

  constructor(options: ValidatorPlan) {
    super(rootOf(options));
    this.index = options.index;
    this.watch(() => this.#refuseLost());
  }

  get role(): Role {
    return roleOf(this.state);
  }

  get seats(): readonly Seat[] {
    return this.state.seating.seats;
  }

  get knownLength(): number {
    return this.state.ledger.knownLength;
  }

  get full(): boolean {
    return this.state.pool.full;
  }

  get mayHaveTwin(): boolean {
    const member = this.state.mail.actors.get("member")?.getSnapshot();
    return member?.value === "recalling" || member?.value === "standingBy";
  }

  status(): Status {
    return statusOf(this.state, !this.root.running);
  }

  submit(submission: Submission): Promise<number[]> {
    return this.#request("mempool", submission.signal, (state, ticket) => {
      try {
        // One bad record would make this validator's next unit invalid.
        const payload = parsePayload(this.committee, submission.payload.bytes);
        state.mail.post("mempool", {
          type: "submit",
          submission: { ...submission, payload },
          ticket,
        });
      } catch (error) {
        throw error instanceof DecodeError ? new Refusal("too-large", error.message) : error;
      }
    });
  }

  async vouch(question: Question, signal?: AbortSignal): Promise<Voucher> {
    const fence = new ReadFence(question);
    let voucher: Voucher | undefined;
    await this.until(() => !!(voucher = this.read((state) => fence.pass(state))), signal);
    return voucher!;
  }

  handIn(note: Note): string | undefined {
    const { closed, notePool, mail } = this.state;
    if (closed) throw this.unavailable();
    const cause = notePool.add(note, true);
    if (!cause) mail.post("notes", { type: "added" });
    return cause;
  }

  groupKey(): Uint8Array | undefined {
    return this.state.keyring.coinKeys?.commitment[0];
  }

  async toss(position: number): Promise<{ id: Hash; signature: Uint8Array }> {
    if (!Number.isInteger(position) || position < 0 || position >= this.length) {
      throw new Refusal("not-found", `the log has ${this.length} entries, and none at ${position}`);
    }
    const id = this.read(({ reader }) => reader.id(position));
    const signature = await this.#toss({ kind: "entry", number: position }).catch((error) => {
      this.state.reader.checkKept(position);
      throw error;
    });
    return { id, signature };
  }

  timedBeacon(round: number): Promise<Uint8Array> {
    const waitMs = timedRoundDueMs(this.committee, round) - this.state.clock.nowMs();
    return Number.isSafeInteger(round) && round >= 1 && waitMs <= TIMED_WAIT_MS
      ? this.#toss({ kind: "timed", number: round })
      : Promise.reject(new Refusal("not-found", `round ${round} of the beacon is not due yet`));
  }

  open(position: number, shown?: Shown): Promise<Uint8Array> {
    return this.#toss({ kind: "sealed", number: position }, shown);
  }

  evidence(): readonly ForkProof[] {
    return [...this.state.evidence.proofs.values()];
  }

  #toss(subject: TossSubject, shown?: Shown): Promise<Uint8Array> {
    return this.#request(
      "beacon",
      undefined,
      (state, ticket) => state.mail.post("beacon", { type: "request", subject, shown, ticket }),
    );
  }

  #request<T>(
    name: "mempool" | "beacon",
    signal: AbortSignal | undefined,
    post: (state: ValidatorState, ticket: Ticket<T>) => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      const { state } = this;
      const actor = state.mail.actors.get(name);
      const isLost = (): boolean => state.closed || actor?.getSnapshot().status !== "active";
      const abort = (): void => ticket.reject(signal!.reason);
      const ending = <V>(end: (value: V) => void) => (value: V): void => {
        this.#pending.delete(ticket);
        signal?.removeEventListener("abort", abort);
        end(value);
      };
      const ticket: Ticket<T> = { resolve: ending(resolve), reject: ending(reject) };
      signal?.throwIfAborted();
      if (isLost()) throw this.unavailable();
      post(state, ticket);
      this.#pending.set(ticket, isLost);
      signal?.addEventListener("abort", abort);
    });
  }

  #refuseLost(): void {
    if (this.root.running && this.#restarts === this.counters.restarts) return;
    this.#restarts = this.counters.restarts;
    for (const [ticket, isLost] of this.#pending) if (isLost()) ticket.reject(this.unavailable());
  }
}

/** Opens the disk and starts the actors. It throws if the disk cannot be read. */
export function startValidator(options: ValidatorPlan): Validator {
  return new RunningValidator(options);
}
