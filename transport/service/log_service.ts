// The side of the client protocol that validators and followers share, for any way of carrying it.
import { type LogHolder, Refusal } from "../../actors/api.ts";
import { type Logger, MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, MiB } from "../../protocol/bytes.ts";
import { decode, encode, VersionError } from "../../protocol/codec.ts";
import type { Committee, Protocol } from "../../protocol/committee.ts";
import { DecodeError, messageOf } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { isOutdated } from "../../protocol/log/checkpoint.ts";
import { type Receipt, receiptCodec } from "../../protocol/log/proof.ts";
import type { Shown } from "../../protocol/sealed/shown.ts";
import { type Document, proofDocumentOf, type TossDocument } from "../documents/documents.ts";
import { handoversAnswer, withHandovers } from "./handover_answers.ts";
import { LengthWaits } from "./length_waits.ts";
import {
  type Answer,
  answerCodec,
  type ClientQuery,
  isSubmit,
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
/** Each that waits holds its request, which may show an entry. */
const MAX_OPENINGS = 1024;
const MAX_SHOWN_BYTES = 8 * MiB;
const RECEIPTS_BYTES = 768 * KiB;
/** For blocks. The rest of an answer is for the paths and signatures that prove them. */
const BLOCKS_BYTES = 768 * KiB;
/** The client may have heard of a position from a validator that is a little ahead. */
const LAG_WAIT_MS = 1000;

const CHANGED = "the committee has changed, which release 0.1 cannot follow; upgrade the client";

export function pack(answer: Answer): Uint8Array {
  return encode(answerCodec, answer);
}

/** The asker knows the handovers, and there could be more than one answer holds. */
function packDocument(document: Document): Uint8Array {
  return pack({ type: "document", json: JSON.stringify({ ...document, handovers: undefined }) });
}

function refusal(code: RefusalName, reason: string): Uint8Array {
  return pack({ type: "refused", code, reason: reason.slice(0, MAX_REASON_CHARACTERS) });
}

export abstract class LogService<Holder extends LogHolder = LogHolder> {
  protected readonly reads: ReadQueue = new ReadQueue();
  readonly #polls: LengthWaits;
  readonly #tips: LengthWaits;
  readonly #handovers: LengthWaits;
  readonly #vouching: Vouching;
  readonly #unwatch: () => void;
  #head: Certificate | undefined;
  #submits = 0;
  #submitBytes = 0;
  #openings = 0;
  #shownBytes = 0;

  constructor(readonly holder: Holder, readonly logger: Logger) {
    this.#polls = new LengthWaits(holder);
    this.#vouching = new Vouching(holder);
    this.#tips = new LengthWaits(holder, () => holder.certificate?.checkpoint.blocks ?? 0);
    this.#handovers = new LengthWaits(holder, () => holder.committee.ordinal);
    let { ordinal } = holder.committee;
    this.#unwatch = holder.watch(() => {
      if (ordinal === holder.committee.ordinal) return;
      ({ ordinal } = holder.committee);
      this.#polls.release();
      this.#tips.release();
    });
  }

  /** The newest that its answers may rest on. */
  protected get committee(): Committee {
    return this.holder.committee;
  }

  /** Whether it answers this from its own log. */
  protected needsLog(query: ClientQuery): boolean {
    return query.type !== "handovers";
  }

  protected abstract submit(query: SubmitQuery, version: Request["version"]): Promise<Uint8Array>;
  protected abstract toss(position: number): Promise<TossDocument>;
  protected abstract open(position: number, shown: Shown | undefined): Promise<Uint8Array>;
  protected abstract protocol(): Protocol | Promise<Protocol>;
  protected abstract vouch(query: VouchQuery, signal: AbortSignal): Promise<Answer>;

  /** It never rejects. While the way back is congested, it refuses to read out the log. */
  async answer(bytes: Uint8Array, isCongested?: () => boolean): Promise<Uint8Array> {
    try {
      const request = decode(requestCodec, bytes);
      const { committee } = this;
      const { hash, ordinal } = committee;
      if (request.committee !== hash) return refusal("mismatch", `it is of committee ${hash}`);
      if (!request.version && ordinal > 0) return refusal("mismatch", CHANGED);
      const { ordinal: known = 0, version } = request;
      if (known < ordinal) {
        return await this.reads.run(() => handoversAnswer(this.committee, known));
      }
      if (known > ordinal) return refusal("unavailable", `it has yet to learn handover ${known}`);
      if (this.#isBehind(request.query)) {
        return refusal("unavailable", `its log has yet to reach handover ${ordinal}`);
      }
      const answer = await this.#serve(request, isCongested)
        .catch((error) => this.#refusalOf(error, version));
      return this.committee.ordinal === ordinal ? answer : this.#acrossHandover(request, answer);
    } catch (error) {
      return this.#refusalOf(error, undefined);
    }
  }

  close(): void {
    this.#unwatch();
    const parts = [this.#polls, this.#tips, this.#handovers, this.#vouching, this.reads];
    for (const part of parts) part.close();
  }

  #refusalOf(error: unknown, version: Request["version"]): Uint8Array {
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

  /** Whether its answer would rest on a past committee's checkpoint, which the asker calls a lie. */
  #isBehind(query: ClientQuery): boolean {
    const { committee, holder } = this;
    if (committee.ordinal === 0 || !this.needsLog(query)) return false;
    const isSealed = query.type === "start" || query.type === "window";
    const anchor = isSealed ? holder.seal : holder.certificate;
    return holder.committee.ordinal < committee.ordinal || !anchor ||
      isOutdated(committee, anchor.checkpoint);
  }

  /**
   * A read is asked again. A payload may have been queued, so it gets neither bare handovers nor
   * `mismatch`, which both say that it was not.
   */
  #acrossHandover({ query, version, ordinal = 0 }: Request, answer: Uint8Array): Uint8Array {
    const { committee } = this;
    if (version && !isSubmit(query)) return handoversAnswer(committee, ordinal);
    return (version && withHandovers(committee, ordinal, answer)) ??
      refusal("unavailable", "the committee has just changed");
  }

  async #serve({ query, version }: Request, isCongested?: () => boolean): Promise<Uint8Array> {
    const { holder } = this;
    const checkLink = (): void => {
      if (isCongested?.()) throw new Refusal("rate-limited", "its link to NATS is busy");
    };
    const readOut = (read: () => Answer): Promise<Uint8Array> =>
      this.reads.run(() => (checkLink(), pack(read())));
    switch (query.type) {
      case "handovers": {
        const { ordinal } = this.committee;
        await this.#handovers.until(ordinal + 1, POLL_MS);
        return handoversAnswer(this.committee, ordinal);
      }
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
      case "vouch": {
        const answer = await this.#vouching.answer(query, (signal) => this.vouch(query, signal));
        return typeof answer === "function"
          ? await this.reads.run(() => pack(answer()))
          : pack(answer);
      }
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
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        return await this.reads.run(() => packDocument(proofDocumentOf(holder, query.position)));
      case "protocol":
        return pack({ type: "protocol", protocol: await this.protocol() });
      case "open":
        return pack({ type: "opened", signature: await this.#open(query.position, query.shown) });
      case "toss": {
        await this.#polls.until(query.position + 1, LAG_WAIT_MS);
        const toss = await this.toss(query.position);
        return await this.reads.run(() => packDocument(toss));
      }
    }
  }

  async #open(position: number, shown: Shown | undefined): Promise<Uint8Array> {
    if (this.#openings >= MAX_OPENINGS || (shown && this.#shownBytes >= MAX_SHOWN_BYTES)) {
      throw new Refusal("rate-limited", "too many requests wait for openings");
    }
    const bytes = shown?.data.length ?? 0;
    this.#openings++;
    this.#shownBytes += bytes;
    try {
      if (!shown) await this.#polls.until(position + 1, LAG_WAIT_MS);
      return await this.open(position, shown);
    } finally {
      this.#openings--;
      this.#shownBytes -= bytes;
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
    const { committee, certified, certificate } = this.holder;
    const kept = this.#head?.checkpoint;
    if (certified > (kept?.length ?? 0) || (kept && isOutdated(committee, kept))) {
      this.#head = certificate;
    }
    return this.#head;
  }
}
