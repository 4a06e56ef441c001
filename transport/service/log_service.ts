// The side of the client protocol that validators and followers share, for any way of carrying it.
import { type LogHolder, Refusal } from "../../actors/api.ts";
import { type Logger, MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, MiB } from "../../protocol/bytes.ts";
import { decode, encode, VersionError } from "../../protocol/codec.ts";
import { DecodeError, messageOf } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { type Receipt, receiptCodec } from "../../protocol/log/proof.ts";
import { proofDocumentOf, type TossDocument } from "../documents/documents.ts";
import { LengthWaits } from "./length_waits.ts";
import {
  type Answer,
  answerCodec,
  MAX_REASON_CHARACTERS,
  MAX_RECEIPTS,
  POLL_MS,
  type RefusalName,
  type Request,
  requestCodec,
  type SubmitQuery,
  type VouchQuery,
} from "./messages.ts";
import { ReadQueue } from "./read_queue.ts";
import { Vouching } from "./vouching.ts";

export const MAX_OPEN_SUBMITS = 1024;
const MAX_OPEN_SUBMIT_BYTES = 32 * MiB;
const RECEIPTS_BYTES = 768 * KiB;
/** For blocks. The rest of an answer is for the paths and signatures that prove them. */
const BLOCKS_BYTES = 768 * KiB;
/** The client may have heard of a position from a validator that is a little ahead. */
const LAG_WAIT_MS = 1000;

export function pack(answer: Answer): Uint8Array {
  return encode(answerCodec, answer);
}

function refusal(code: RefusalName, reason: string): Uint8Array {
  return pack({ type: "refused", code, reason: reason.slice(0, MAX_REASON_CHARACTERS) });
}

export abstract class LogService<Holder extends LogHolder = LogHolder> {
  protected readonly reads: ReadQueue = new ReadQueue();
  readonly #polls: LengthWaits;
  readonly #tips: LengthWaits;
  readonly #vouching: Vouching;
  #head: Certificate | undefined;
  #submits = 0;
  #submitBytes = 0;

  constructor(readonly holder: Holder, readonly logger: Logger) {
    this.#polls = new LengthWaits(holder);
    this.#vouching = new Vouching(holder);
    this.#tips = new LengthWaits(holder, () => holder.certificate?.checkpoint.blocks ?? 0);
  }

  protected abstract submit(query: SubmitQuery, version: Request["version"]): Promise<Uint8Array>;
  protected abstract toss(position: number): Promise<TossDocument>;
  protected abstract vouch(query: VouchQuery, signal: AbortSignal): Promise<Answer>;

  /** It never rejects. While the way back is congested, it refuses to read out the log. */
  async answer(request: Uint8Array, isCongested?: () => boolean): Promise<Uint8Array> {
    let version: Request["version"];
    try {
      const decoded = decode(requestCodec, request);
      const { hash } = this.holder.committee;
      if (decoded.committee !== hash) return refusal("mismatch", `it is of committee ${hash}`);
      ({ version } = decoded);
      return await this.#serve(decoded, isCongested);
    } catch (error) {
      if (error instanceof Refusal) {
        if (error.code !== "pruned") return refusal(error.code, error.message);
        if (!version) return refusal("unavailable", error.message);
        return pack({ type: "pruned", first: error.first ?? this.holder.first });
      }
      if (error instanceof VersionError) return refusal("mismatch", error.message);
      if (error instanceof DecodeError) return refusal("bad-request", error.message);
      this.logger("error", "could not answer a client", { cause: messageOf(error) });
      return refusal("unavailable", "an internal error; see its log");
    }
  }

  close(): void {
    for (const part of [this.#polls, this.#tips, this.#vouching, this.reads]) part.close();
  }

  async #serve({ query, version }: Request, isCongested?: () => boolean): Promise<Uint8Array> {
    const { holder } = this;
    const checkLink = (): void => {
      if (isCongested?.()) throw new Refusal("rate-limited", "its link to NATS is busy");
    };
    const readOut = (read: () => Answer): Promise<Uint8Array> =>
      this.reads.run(() => (checkLink(), pack(read())));
    switch (query.type) {
      case "tip":
        await this.#tips.until(query.blocks, POLL_MS);
        return pack(this.#tip());
      case "blocks":
        return await readOut(() =>
          query.height < holder.firstHeight && query.end !== 1
            ? this.#tip()
            : { type: "segment", segment: holder.blocks(query.height, query.end) }
        );
      case "start":
        return await readOut(() => ({ type: "start", start: holder.logStart() }));
      case "window":
        return await readOut(() => ({ type: "window", part: holder.windowPart(query.height) }));
      case "submit":
      case "submitInTurn":
        return await this.submit(query, version);
      case "head":
        await this.#polls.until(query.length, POLL_MS);
        return pack({ type: "head", certificate: this.certificate() });
      case "vouch":
        return pack(await this.#vouching.answer(query, (signal) => this.vouch(query, signal)));
      case "receipts":
        return await this.#read(query.from, () => {
          const to = Math.min(query.to, holder.certified);
          const receipts = this.receipts(query.from, (end) => end < to ? end : undefined);
          return { type: "receipts", receipts };
        });
      case "read":
      case "readSome":
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        return await this.reads.run(() => {
          checkLink();
          const bytes = query.type === "read" ? Infinity : query.bytes;
          if (version) return this.#timedSegment(query.position, bytes);
          return pack({ type: "segment", segment: holder.segment(query.position, bytes) });
        });
      case "proof":
        return await this.#read(query.position, () => ({
          type: "document",
          json: JSON.stringify(proofDocumentOf(holder, query.position)),
        }));
      case "toss": {
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        const json = JSON.stringify(await this.toss(query.position));
        return await this.reads.run(() => pack({ type: "document", json }));
      }
    }
  }

  async #read(position: number, read: () => Answer): Promise<Uint8Array> {
    await this.#polls.until(position + 1, LAG_WAIT_MS);
    return await this.reads.run(() => pack(read()));
  }

  /** Runs a submission within the limits on those that are open. */
  protected async admit(bytes: number, run: () => Promise<Uint8Array>): Promise<Uint8Array> {
    if (this.#submits >= MAX_OPEN_SUBMITS || this.#submitBytes >= MAX_OPEN_SUBMIT_BYTES) {
      throw new Refusal("queue-full", "too many batches wait to be ordered");
    }
    this.#submits++;
    this.#submitBytes += bytes;
    try {
      return await run();
    } finally {
      this.#submits--;
      this.#submitBytes -= bytes;
    }
  }

  #tip(): Answer {
    const { certificate, seal, firstHeight } = this.holder;
    return { type: "tip", certificate, seal, firstHeight };
  }

  #timedSegment(position: number, bytes: number): Uint8Array {
    const time = this.holder.timeProof(position);
    const room = BLOCKS_BYTES - (time.before?.body.length ?? 0);
    const segment = this.holder.segment(position, Math.min(bytes, room));
    const answer = pack({ type: "timedSegment", segment, time });
    // A segment has one block at least, and both that and its batch's own can be large.
    return answer.length <= MAX_ENVELOPE_BYTES ? answer : pack({ type: "segment", segment });
  }

  /** From the block that holds `position`. `next` gives a position at or past a block's end. */
  protected receipts(
    position: number | undefined,
    next: (end: number) => number | undefined,
  ): Receipt[] {
    const receipts: Receipt[] = [];
    for (let bytes = 0; position !== undefined && receipts.length < MAX_RECEIPTS;) {
      const receipt = this.holder.receipt(position);
      position = next(receipt.header.start + receipt.header.count);
      // A single receipt always fits.
      if (position !== undefined || bytes > 0) bytes += encode(receiptCodec, receipt).length;
      if (bytes > RECEIPTS_BYTES) break;
      receipts.push(receipt);
    }
    return receipts;
  }

  protected certificate(): Certificate | undefined {
    const { certified, certificate } = this.holder;
    if (certified > (this.#head?.checkpoint.length ?? 0)) this.#head = certificate;
    return this.#head;
  }
}
