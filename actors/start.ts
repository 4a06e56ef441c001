import type { AnyActorRef } from "xstate";
import { timedRoundDueMs } from "../protocol/beacon/nonce.ts";
import type { Hash } from "../protocol/bytes.ts";
import type { Committee } from "../protocol/committee.ts";
import type { ForkProof } from "../protocol/dag/fork.ts";
import { DecodeError } from "../protocol/errors.ts";
import type { Certificate } from "../protocol/log/checkpoint.ts";
import type { FinalityProof, Receipt, Segment } from "../protocol/log/proof.ts";
import type { Start, WindowPart } from "../protocol/log/start.ts";
import type { TimeProof } from "../protocol/log/time_proof.ts";
import { parsePayload } from "../protocol/log/transaction.ts";
import type { TossSubject } from "../protocol/wire/messages.ts";
import {
  type Counters,
  type LogEntry,
  Refusal,
  type Status,
  type Submission,
  type Validator,
  type ValidatorPlan,
} from "./api.ts";
import type { Ticket } from "./events.ts";
import { Root } from "./validator/root.ts";
import type { ValidatorState } from "./validator/state.ts";
import { statusOf } from "./validator/status.ts";

const TIMED_WAIT_MS = 2000;

function unavailable(): Refusal {
  return new Refusal("unavailable", "the validator is stopping or restarting");
}

/** The `Validator` API over the actors. The inspector and the simulator may look at `state`. */
export class RunningValidator implements Validator {
  readonly committee: Committee;
  readonly index: number;
  readonly actor: AnyActorRef;
  readonly counters: Readonly<Counters>;
  readonly stopped: Promise<void>;
  readonly #root: Root;
  /** Requests that the actors hold, with the test for their having been lost in a restart. */
  readonly #pending = new Map<Ticket<never>, () => boolean>();
  #restarts = 0;

  constructor(options: ValidatorPlan) {
    this.committee = options.committee;
    this.index = options.index;
    this.#root = new Root(options);
    ({ actor: this.actor, counters: this.counters, stopped: this.stopped } = this.#root);
    this.watch(() => this.#refuseLost());
  }

  get state(): ValidatorState {
    return this.#root.state;
  }

  get length(): number {
    return this.state.store.flushed.length;
  }

  get certified(): number {
    return this.state.ledger.certifiedLength;
  }

  get first(): number {
    return this.state.log.first;
  }

  get certificate(): Certificate | undefined {
    return this.state.finality.reached;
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

  stop(): void {
    this.#root.stop();
  }

  status(): Status {
    return statusOf(this.state, !this.#root.running);
  }

  watch(listener: () => void): () => void {
    this.#root.watchers.add(listener);
    return () => void this.#root.watchers.delete(listener);
  }

  until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        try {
          signal?.throwIfAborted();
          if (condition()) resolve();
          else if (this.#root.running) return;
          else throw unavailable();
        } catch (error) {
          reject(error);
        }
        unwatch();
        signal?.removeEventListener("abort", check);
      };
      const unwatch = this.watch(check);
      signal?.addEventListener("abort", check);
      check();
    });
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

  entries(from: number, limit: number): LogEntry[] {
    return this.#read(({ reader }) => reader.entries(from, limit));
  }

  proof(position: number): FinalityProof {
    return this.#read(({ reader }) => reader.proof(position, this.#certificateOver(position)));
  }

  receipt(position: number): Receipt {
    return this.#read(({ reader }) =>
      reader.receipt(position, this.#certificateOver(position, this.state.log.firstId))
    );
  }

  timeProof(position: number): TimeProof {
    return this.#read(({ reader }) => reader.timeProof(position, this.#certificateOver(position)));
  }

  segment(position: number, limitBytes?: number): Segment {
    const certificate = this.#certificateOver(position);
    return this.#read(({ reader, log }) =>
      reader.segment(log.index.heightOf(position), certificate, undefined, limitBytes)
    );
  }

  setupSegment(): Segment {
    const { reached } = this.state.finality;
    if (!reached) throw new Refusal("unavailable", "the beacon's setup is not sealed yet");
    return this.#read(({ reader }) => reader.segment(0, reached, 1));
  }

  logStart(): Start {
    return this.#read(({ reader, ledger }) => reader.start(ledger.heldSeal));
  }

  windowPart(height: number, limitBytes: number = Infinity): WindowPart {
    return this.#read(({ reader, ledger }) =>
      reader.windowPart(height, ledger.heldSeal, limitBytes)
    );
  }

  groupKey(): Uint8Array | undefined {
    return this.state.keyring.coinKeys?.commitment[0];
  }

  async toss(position: number): Promise<{ id: Hash; signature: Uint8Array }> {
    if (!Number.isInteger(position) || position < 0 || position >= this.length) {
      throw new Refusal("not-found", `the log has ${this.length} entries, and none at ${position}`);
    }
    const id = this.#read(({ reader }) => reader.id(position));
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

  evidence(): readonly ForkProof[] {
    return [...this.state.evidence.proofs.values()];
  }

  #toss(subject: TossSubject): Promise<Uint8Array> {
    return this.#request(
      "beacon",
      undefined,
      (state, ticket) => state.mail.post("beacon", { type: "request", subject, ticket }),
    );
  }

  #certificateOver(position: number, least: number = this.first): Certificate {
    this.state.reader.checkKept(position, least);
    const { reached } = this.state.finality;
    if (reached && Number.isInteger(position) && position >= 0 && position < this.certified) {
      return reached;
    }
    throw new Refusal(
      "not-found",
      `${this.certified} entries are certified, and ${position} is not`,
    );
  }

  #read<T>(read: (state: ValidatorState) => T): T {
    const { state } = this;
    if (state.closed) throw unavailable();
    return state.reader.guard(() => read(state));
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
      if (isLost()) throw unavailable();
      post(state, ticket);
      this.#pending.set(ticket, isLost);
      signal?.addEventListener("abort", abort);
    });
  }

  #refuseLost(): void {
    if (this.#root.running && this.#restarts === this.counters.restarts) return;
    this.#restarts = this.counters.restarts;
    for (const [ticket, isLost] of this.#pending) if (isLost()) ticket.reject(unavailable());
  }
}

/** Opens the disk and starts the actors. It throws if the disk cannot be read. */
export function startValidator(options: ValidatorPlan): Validator {
  return new RunningValidator(options);
}
