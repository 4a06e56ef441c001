import type { AnyActorRef } from "xstate";
import { fromHex, type Hash } from "../protocol/bytes.ts";
import type { Standing } from "../protocol/change/standing.ts";
import type { Committee } from "../protocol/committee.ts";
import type { Certificate } from "../protocol/log/certificate.ts";
import {
  type FinalityProof,
  MAX_SEGMENT_BLOCKS,
  type Receipt,
  type Segment,
} from "../protocol/log/proof.ts";
import type { Start, WindowPart } from "../protocol/log/start.ts";
import type { TimeProof } from "../protocol/log/time_proof.ts";
import {
  type Counters,
  type FollowerStatus,
  type LogEntry,
  type LogHolder,
  Refusal,
  type Status,
} from "./api.ts";
import type { Root, RootState } from "./runtime/root.ts";
import type { Uses } from "./shared.ts";

export interface HeldState extends RootState, Uses<"log" | "reader" | "finality"> {
  readonly store: { readonly flushed: { readonly length: number } };
  readonly ledger: { readonly certifiedLength: number; readonly heldSeal: Certificate | undefined };
}

/** The `LogHolder` API over the actors of a validator or a follower. */
export abstract class RunningHolder<State extends HeldState> implements LogHolder {
  readonly actor: AnyActorRef;
  readonly counters: Readonly<Counters>;
  readonly stopped: Promise<void>;

  constructor(protected readonly root: Root<State>) {
    ({ actor: this.actor, counters: this.counters, stopped: this.stopped } = root);
  }

  get state(): State {
    return this.root.state;
  }

  get committee(): Committee {
    return this.state.finality.committee;
  }

  get standing(): Standing {
    return this.state.log.standing;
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

  get seal(): Certificate | undefined {
    return this.state.ledger.heldSeal;
  }

  get firstHeight(): number {
    return this.state.log.firstHeight;
  }

  abstract status(): Status | FollowerStatus;

  stop(): void {
    this.root.stop();
  }

  watch(listener: () => void): () => void {
    this.root.watchers.add(listener);
    return () => void this.root.watchers.delete(listener);
  }

  until(condition: () => boolean, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const check = (): void => {
        try {
          signal?.throwIfAborted();
          if (condition()) resolve();
          else if (this.root.running) return;
          else throw this.unavailable();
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

  entries(from: number, limit: number): LogEntry[] {
    return this.read(({ reader }) => reader.entries(from, limit));
  }

  find(id: Hash): number | undefined {
    const [position = -1] = this.read(({ log }) => log.positionsOf(fromHex(id), Infinity));
    return position >= 0 && position < this.length ? position : undefined;
  }

  proof(position: number): FinalityProof {
    return this.read(({ reader }) => reader.proof(position, this.#certificateOver(position)));
  }

  receipt(position: number): Receipt {
    return this.read(({ reader }) =>
      reader.receipt(position, this.#certificateOver(position, this.state.log.firstId))
    );
  }

  timeProof(position: number): TimeProof {
    return this.read(({ reader }) => reader.timeProof(position, this.#certificateOver(position)));
  }

  segment(position: number, limitBytes?: number): Segment {
    const certificate = this.#certificateOver(position);
    return this.read(({ reader, log }) =>
      reader.segment(log.index.heightOf(position), certificate, undefined, limitBytes)
    );
  }

  blocks(height: number, end: number): Segment {
    const { reached } = this.state.finality;
    if (!reached || height >= Math.min(end, reached.checkpoint.blocks)) {
      throw new Refusal("not-found", `block ${height} is not certified here`);
    }
    const limit = Math.min(end - height, MAX_SEGMENT_BLOCKS);
    return this.read(({ reader }) => reader.segment(height, reached, limit));
  }

  setupSegment(): Segment {
    const { reached } = this.state.finality;
    if (!reached) throw new Refusal("unavailable", "the beacon's setup is not sealed yet");
    return this.read(({ reader }) => reader.segment(0, reached, 1));
  }

  logStart(): Start {
    return this.read(({ reader, ledger }) => reader.start(ledger.heldSeal));
  }

  windowPart(height: number, limitBytes: number = Infinity): WindowPart {
    return this.read(({ reader, ledger }) =>
      reader.windowPart(height, ledger.heldSeal, limitBytes)
    );
  }

  #certificateOver(position: number, least: number = this.first): Certificate {
    this.state.reader.checkKept(position, least);
    const { reached } = this.state.finality;
    if (reached && Number.isInteger(position) && position >= 0 && position < this.certified) {
      return reached;
    }
    throw this.uncertified(position);
  }

  protected uncertified(position: number): Refusal {
    return new Refusal(
      "not-found",
      `${this.certified} entries are certified, and ${position} is not`,
    );
  }

  protected unavailable(): Refusal {
    return new Refusal("unavailable", `the ${this.root.plan.id} is stopping or restarting`);
  }

  protected read<T>(read: (state: State) => T): T {
    const { state } = this;
    if (state.closed) throw this.unavailable();
    return state.reader.guard(() => read(state));
  }
}
