// A validator's side of the client protocol, for any way of carrying a request and its answer.
import { Refusal, type Submission, type Validator } from "../../actors/api.ts";
import { type Logger, MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, MiB } from "../../protocol/bytes.ts";
import { decode, encode, VersionError } from "../../protocol/codec.ts";
import { DecodeError, messageOf } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/checkpoint.ts";
import { type Receipt, receiptCodec } from "../../protocol/log/proof.ts";
import {
  countOf,
  encodePayload,
  parsePayload,
  transactionAt,
} from "../../protocol/log/transaction.ts";
import { proofDocumentOf, tossDocumentOf } from "../documents/documents.ts";
import { LengthWaits } from "./length_waits.ts";
import {
  type Answer,
  answerCodec,
  type ClientQuery,
  MAX_REASON_CHARACTERS,
  MAX_RECEIPTS,
  POLL_MS,
  type RefusalName,
  type Request,
  requestCodec,
} from "./messages.ts";
import { ReadQueue } from "./read_queue.ts";
import { type Fate, Turns } from "./turns.ts";

export const MAX_OPEN_SUBMITS = 1024;
const MAX_OPEN_SUBMIT_BYTES = 32 * MiB;
const RECEIPTS_BYTES = 768 * KiB;
/** For blocks. The rest of an answer is for the paths and signatures that prove them. */
const BLOCKS_BYTES = 768 * KiB;
/** The client may have heard of a position from a validator that is a little ahead. */
const LAG_WAIT_MS = 1000;
const CERTIFICATE_WAIT_MS = 30_000;

function pack(answer: Answer): Uint8Array {
  return encode(answerCodec, answer);
}

function refusal(code: RefusalName, reason: string): Uint8Array {
  return pack({ type: "refused", code, reason: reason.slice(0, MAX_REASON_CHARACTERS) });
}

export class Service {
  /** Apart, so that readers cannot use up the room of those who submit. */
  readonly #polls: LengthWaits;
  readonly #confirmations: LengthWaits;
  readonly #reads = new ReadQueue();
  readonly #turns = new Turns();
  #head: Certificate | undefined;
  #submits = 0;
  #submitBytes = 0;

  constructor(readonly validator: Validator, readonly logger: Logger) {
    this.#polls = new LengthWaits(validator);
    this.#confirmations = new LengthWaits(validator);
  }

  /** It never rejects. While the way back is congested, it refuses to read out the log. */
  async answer(request: Uint8Array, isCongested?: () => boolean): Promise<Uint8Array> {
    let version: Request["version"];
    try {
      const decoded = decode(requestCodec, request);
      const { hash } = this.validator.committee;
      if (decoded.committee !== hash) return refusal("mismatch", `it is of committee ${hash}`);
      ({ version } = decoded);
      return await this.#serve(decoded, isCongested);
    } catch (error) {
      if (error instanceof Refusal) {
        if (error.code !== "pruned") return refusal(error.code, error.message);
        if (!version) return refusal("unavailable", error.message);
        return pack({ type: "pruned", first: error.first ?? this.validator.first });
      }
      if (error instanceof VersionError) return refusal("mismatch", error.message);
      if (error instanceof DecodeError) return refusal("bad-request", error.message);
      this.logger("error", "could not answer a client", { cause: messageOf(error) });
      return refusal("unavailable", "an internal error; see the validator's log");
    }
  }

  close(): void {
    for (const part of [this.#polls, this.#confirmations, this.#reads, this.#turns]) part.close();
  }

  async #serve({ query, version }: Request, isCongested?: () => boolean): Promise<Uint8Array> {
    const { validator } = this;
    switch (query.type) {
      case "submit":
        return await this.#submit(query, version, (submission) => validator.submit(submission));
      case "submitInTurn":
        return await this.#submitInTurn(query, version);
      case "head":
        await this.#polls.until(query.length, POLL_MS);
        return pack({ type: "head", certificate: this.#certificate() });
      case "receipts":
        return await this.#read(query.from, () => {
          const to = Math.min(query.to, validator.certified);
          const receipts = this.#receipts(query.from, (end) => end < to ? end : undefined);
          return { type: "receipts", receipts };
        });
      case "read":
      case "readSome":
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        return await this.#reads.run(() => {
          if (isCongested?.()) throw new Refusal("rate-limited", "its link to NATS is busy");
          const bytes = query.type === "read" ? Infinity : query.bytes;
          if (version) return this.#timedSegment(query.position, bytes);
          return pack({ type: "segment", segment: validator.segment(query.position, bytes) });
        });
      case "proof":
        return await this.#read(query.position, () => ({
          type: "document",
          json: JSON.stringify(proofDocumentOf(validator, query.position)),
        }));
      case "toss": {
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        const json = JSON.stringify(await tossDocumentOf(validator, query.position));
        return await this.#reads.run(() => pack({ type: "document", json }));
      }
    }
  }

  async #read(position: number, read: () => Answer): Promise<Uint8Array> {
    await this.#polls.until(position + 1, LAG_WAIT_MS);
    return await this.#reads.run(() => pack(read()));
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
      const certificate = this.#certificate();
      if (certificate && certificate.checkpoint.length > floor) {
        return pack({ type: "stale", certificate });
      }
      throw new Refusal("unavailable", "the validator is catching up");
    }
    if (this.#submits >= MAX_OPEN_SUBMITS || this.#submitBytes >= MAX_OPEN_SUBMIT_BYTES) {
      throw new Refusal("queue-full", "too many batches wait to be ordered");
    }
    const payload = parsePayload(validator.committee, bytes);
    this.#submits++;
    this.#submitBytes += bytes.length;
    try {
      const { certified } = validator;
      const positions = await order({ payload, since });
      const sorted = Float64Array.from(positions).sort();
      await this.#confirmations.until((sorted.at(-1) ?? -1) + 1, CERTIFICATE_WAIT_MS);
      const answer = (): Uint8Array => {
        // One repeat of a pruned entry must not cost the rest of the batch their receipts.
        const kept = version && sorted.find((it) => it >= validator.first);
        const receipts = this.#receipts(kept ?? sorted[0], (end) => sorted.find((it) => it >= end));
        return pack({ type: "ordered", positions, receipts });
      };
      // Submitting what the log already holds is a way to read it.
      return sorted[0]! < certified ? await this.#reads.run(answer) : answer();
    } finally {
      this.#submits--;
      this.#submitBytes -= bytes.length;
    }
  }

  #timedSegment(position: number, bytes: number): Uint8Array {
    const time = this.validator.timeProof(position);
    const room = BLOCKS_BYTES - (time.before?.body.length ?? 0);
    const segment = this.validator.segment(position, Math.min(bytes, room));
    const answer = pack({ type: "timedSegment", segment, time });
    // A segment has one block at least, and both that and its batch's own can be large.
    return answer.length <= MAX_ENVELOPE_BYTES ? answer : pack({ type: "segment", segment });
  }

  /** From the block that holds `position`. `next` gives a position at or past a block's end. */
  #receipts(position: number | undefined, next: (end: number) => number | undefined): Receipt[] {
    const receipts: Receipt[] = [];
    for (let bytes = 0; position !== undefined && receipts.length < MAX_RECEIPTS;) {
      const receipt = this.validator.receipt(position);
      position = next(receipt.header.start + receipt.header.count);
      // A single receipt always fits.
      if (position !== undefined || bytes > 0) bytes += encode(receiptCodec, receipt).length;
      if (bytes > RECEIPTS_BYTES) break;
      receipts.push(receipt);
    }
    return receipts;
  }

  #certificate(): Certificate | undefined {
    const { certified, certificate } = this.validator;
    if (certified > (this.#head?.checkpoint.length ?? 0)) this.#head = certificate;
    return this.#head;
  }
}
