// A validator's side of the client protocol.
import { Refusal, type Submission, type Validator } from "../../actors/api.ts";
import type { Protocol } from "../../protocol/committee.ts";
import {
  countOf,
  encodePayload,
  parsePayload,
  transactionAt,
} from "../../protocol/log/transaction.ts";
import type { Shown } from "../../protocol/sealed/shown.ts";
import { protocolAfter } from "../../protocol/term.ts";
import { type TossDocument, tossDocumentOf } from "../documents/documents.ts";
import { LengthWaits } from "./length_waits.ts";
import { LogService, pack } from "./log_service.ts";
import type { Answer, ClientQuery, Request, SubmitQuery, VouchQuery } from "./messages.ts";
import { type Fate, Turns } from "./turns.ts";

const CERTIFICATE_WAIT_MS = 30_000;

export class Service extends LogService<Validator> {
  readonly validator: Validator = this.holder;
  /** Apart, so that readers cannot use up the room of those who submit. */
  readonly #confirmations = new LengthWaits(this.holder);
  readonly #turns = new Turns();

  override close(): void {
    super.close();
    this.#confirmations.close();
    this.#turns.close();
  }

  protected submit(query: SubmitQuery, version: Request["version"]): Promise<Uint8Array> {
    return query.type === "submitInTurn"
      ? this.#submitInTurn(query, version)
      : this.#submit(query, version, (submission) => this.validator.submit(submission));
  }

  protected toss(position: number): Promise<TossDocument> {
    return tossDocumentOf(this.validator, position);
  }

  protected open(position: number, shown: Shown | undefined): Promise<Uint8Array> {
    return this.validator.open(position, shown);
  }

  protected protocol(): Protocol {
    const { committee, seal } = this.validator;
    if (committee.dealt || seal) return protocolAfter(committee, seal);
    throw new Refusal("unavailable", "the beacon's setup is not sealed yet");
  }

  protected async vouch(query: VouchQuery, signal: AbortSignal): Promise<Answer> {
    const { validator } = this;
    if (query.validator === validator.index) {
      return { type: "vouched", ...await validator.vouch(query, signal) };
    }
    const reason =
      `the address is validator ${validator.index}'s, which vouches for itself alone; ` +
      "use every validator's address, or a follower's";
    return { type: "refused", code: "bad-request", reason };
  }

  async #submitInTurn(
    query: Extract<ClientQuery, { type: "submitInTurn" }>,
    version: Request["version"],
  ): Promise<Uint8Array> {
    const { validator } = this;
    const mark = (fate?: Fate): void => this.#turns.set(query.turn, fate);
    let isOrdered = false;
    const order = async (submission: Submission, isNext: boolean): Promise<number[]> => {
      const isObserving = validator.status().state === "observing";
      // What it queued before it began to observe stays there, and would be overtaken.
      if (isObserving && !isNext) {
        throw new Refusal("unavailable", "it observes, and cannot order the batch before this one");
      }
      const positions = isObserving
        ? await this.#oneByOne(submission)
        : await validator.submit({ ...submission, inOrder: () => mark("queued") });
      isOrdered = true;
      mark("ordered");
      return positions;
    };
    mark(undefined);
    try {
      return await this.#submit(
        query,
        version,
        (it) => this.#turns.after(query.after, (isNext) => order(it, isNext)),
      );
    } finally {
      if (!isOrdered) mark("refused");
    }
  }

  /** An observer proposes nothing, and its peers would share a payload out among them. */
  async #oneByOne({ payload, since }: Submission): Promise<number[]> {
    const positions: number[] = [];
    for (let index = 0; index < countOf(payload); index++) {
      const one = encodePayload([transactionAt(payload, index)]);
      positions.push(...await this.validator.submit({ payload: one, since }));
    }
    return positions;
  }

  async #submit(
    { floor, payload: bytes }: { floor: number; payload: Uint8Array },
    version: Request["version"],
    order: (submission: Submission) => Promise<number[]>,
  ): Promise<Uint8Array> {
    const { validator } = this;
    // Half the window, so that it still covers `since` by the time the mempool looks.
    const since = Math.max(
      0,
      validator.length - Math.floor(validator.committee.duplicateWindow / 2),
    );
    if (floor < since) {
      const certificate = this.certificate();
      if (certificate && certificate.checkpoint.length > floor) {
        return pack({ type: "stale", certificate });
      }
      throw new Refusal("unavailable", "the validator is catching up");
    }
    return await this.admit(bytes.length, async () => {
      const payload = parsePayload(validator.committee, bytes);
      const { certified } = validator;
      const positions = await order({ payload, since });
      const sorted = Float64Array.from(positions).sort();
      await this.#confirmations.until((sorted.at(-1) ?? -1) + 1, CERTIFICATE_WAIT_MS);
      const answer = (): Uint8Array => {
        const from = (position: number): number | undefined => sorted.find((it) => it >= position);
        const since = (position: number): Uint8Array =>
          pack({ type: "ordered", positions, receipts: this.receipts(from(position), from) });
        try {
          return since(0);
        } catch (error) {
          if (!(version && error instanceof Refusal && error.code === "pruned")) throw error;
          // One id that was pruned just now must not cost the rest of the batch their receipts.
          // Even with none, this is not `pruned`, which leaves open whether the log has the batch.
          return since(validator.first);
        }
      };
      // Submitting what the log already holds is a way to read it.
      return sorted[0]! < certified ? await this.reads.run(answer) : answer();
    });
  }
}
