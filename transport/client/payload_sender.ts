// One payload on its way into the log. Every sending has the same keys, so the log's duplicate
// window orders each transaction once. Where a retry could outlast that, the log is searched first.
import { HASH_BYTES } from "../../protocol/bytes.ts";
import { ProofError } from "../../protocol/errors.ts";
import { DuplicateWindow } from "../../protocol/log/duplicate_window.ts";
import { sameId, wordsOf } from "../../protocol/log/id_words.ts";
import { select } from "../../protocol/log/packer.ts";
import { type Receipt, verifyReceipt } from "../../protocol/log/proof.ts";
import type { Identified } from "../../protocol/log/transaction.ts";
import type { Ask } from "./asker.ts";
import { Fault, type FaultKind } from "./fault.ts";
import type { KnownLog } from "./known_log.ts";

/** After these, the validator has not queued the payload. */
const NOT_QUEUED: readonly FaultKind[] = ["unreachable", "queue-full", "mismatch"];

/** The callers that wait for a payload, by the index of their transaction. */
export interface Callers {
  isWaiting(index: number): boolean;
  resolve(index: number, position: number): void;
}

/** By the validator's word, all that still waits is in the log, and some where it has pruned. */
export class PrunedRepeat extends Fault {}

export class PayloadSender {
  readonly #words: Int32Array;
  /** No sending of a transaction that still waits can have been ordered below this position. */
  #floor: number;
  /** Sendings that a validator may have queued. */
  #exposures = 0;
  /** The end of a search that met `pruned`. Nothing is sent until some validator has served it. */
  #owedTo = 0;

  constructor(
    readonly knownLog: KnownLog,
    readonly payload: Identified,
    readonly callers: Callers,
  ) {
    this.#words = wordsOf(payload.ids);
    this.#floor = knownLog.length;
  }

  /** Resolves once no caller waits. What it proves before a fault stays proved. */
  async attempt(ask: Ask): Promise<void> {
    if (this.#floor < this.#owedTo && this.#exposures > 0) await this.#search(ask, this.#owedTo);
    for (let sent = this.#waiting(); sent.length > 0; sent = this.#waiting()) {
      if (this.#exposures++ === 0) this.#floor = this.knownLog.length;
      const floor = this.#floor;
      const payload = select(this.payload, sent).bytes;
      const answer = await ask({ type: "submit", floor, payload }, "ordered", "stale").catch(
        (error) => {
          if (error instanceof Fault && NOT_QUEUED.includes(error.kind)) this.#exposures--;
          throw error;
        },
      );
      if (answer.type === "ordered") {
        return await this.confirm(ask, sent, answer.positions, answer.receipts);
      }
      if (answer.certificate.checkpoint.length <= floor) throw new ProofError("it is not stale");
      this.knownLog.accept(answer.certificate);
      if (--this.#exposures > 0) await this.#search(ask, answer.certificate.checkpoint.length);
    }
  }

  #waiting(): number[] {
    const indices: number[] = [];
    const count = this.payload.ids.length / HASH_BYTES;
    for (let index = 0; index < count; index++) {
      if (this.callers.isWaiting(index)) indices.push(index);
    }
    return indices;
  }

  #verify(receipt: Receipt): Int32Array {
    verifyReceipt(this.knownLog.context.committee, receipt);
    this.knownLog.trust(receipt.anchor.certificate);
    return wordsOf(receipt.ids);
  }

  /** Checks each claimed position against a receipt, and asks for the receipts that did not fit. */
  async confirm(
    ask: Ask,
    sent: readonly number[],
    positions: readonly number[],
    receipts: readonly Receipt[],
  ): Promise<void> {
    if (positions.length !== sent.length) throw new ProofError("positions are missing");
    let open = sent.map((index, place) => ({ index, position: positions[place]! }))
      .sort((a, b) => a.position - b.position);
    for (;;) {
      const left: typeof open = [];
      let at = 0;
      for (const receipt of receipts) {
        const { start, count } = receipt.header;
        let words: Int32Array | undefined;
        for (; at < open.length && open[at]!.position < start + count; at++) {
          const { index, position } = open[at]!;
          // A validator leaves out the receipts of what it has pruned.
          if (position < start) left.push(open[at]!);
          else if (sameId(words ??= this.#verify(receipt), position - start, this.#words, index)) {
            this.callers.resolve(index, position);
          } else throw new ProofError(`another transaction is at position ${position}`);
        }
      }
      const provesNothing = left.length === at;
      if (provesNothing && receipts.length > 0) throw new ProofError("a position has no receipt");
      // What it left out comes last, since asking for that may end the attempt.
      const next = open[at] ?? left[0];
      if (!next) return;
      open = left.concat(open.slice(at));
      const to = Math.min(open.at(-1)!.position + 1, Number.MAX_SAFE_INTEGER);
      try {
        ({ receipts } = await ask({ type: "receipts", from: next.position, to }, "receipts"));
      } catch (error) {
        if (!(error instanceof Fault && error.kind === "pruned")) throw error;
        throw new PrunedRepeat(error.kind, error.message, error.first);
      }
      // Only pruning excuses an answer without receipts.
      if (provesNothing) throw new ProofError("a position has no receipt");
    }
  }

  /** Reads the log's ids from the floor up to `to`, and raises the floor as it goes. */
  async #search(ask: Ask, to: number): Promise<void> {
    while (this.#floor < to && this.#waiting().length > 0) {
      let from = this.#floor;
      const { receipts } = await ask({ type: "receipts", from, to }, "receipts").catch((error) => {
        if (error instanceof Fault && error.kind === "pruned") {
          this.#owedTo = Math.max(this.#owedTo, to);
        }
        throw error;
      });
      if (receipts.length === 0) throw new ProofError("it gives no receipt");
      for (const receipt of receipts) {
        const { start, count } = receipt.header;
        if (from < start || from >= start + count) throw new ProofError("it skips a block");
        const words = this.#verify(receipt);
        const block = new DuplicateWindow(count, Math.random() * 2 ** 32 | 0, 0);
        for (let i = 0; i < count; i++) block.push(words, i);
        for (const index of this.#waiting()) {
          const place = block.find(this.#words, index);
          if (place >= 0) this.callers.resolve(index, start + place);
        }
        this.#floor = Math.max(this.#floor, from = start + count);
      }
    }
  }
}
