// Reads entries and documents from one validator, and takes nothing on its word, a time least of all.
//
// The first release shows no times, and a liar can pretend to be of it. So where an answer says
// nothing of the time, the entry counts as timeless only once blocks show that its epoch, or a later
// one, ran protocol 1. A certificate's `next` and `closing` could be a liar's, and are not used.
import { ProofError } from "../../protocol/errors.ts";
import type { BlockHeader, OpenBlock } from "../../protocol/log/block.ts";
import { entrylessBodyOf, hasEntrylessBody, isBatchBlock } from "../../protocol/log/entryless.ts";
import { type Anchor, verifySegment } from "../../protocol/log/proof.ts";
import { isOfBatch, type TimeProof, verifyTime } from "../../protocol/log/time_proof.ts";
import {
  type Document,
  headerOf,
  type ProofDocument,
  type TossDocument,
  verifyDocument,
  withOwnHandovers,
} from "../documents/documents.ts";
import type { Ask } from "./asker.ts";
import type { ClientContext } from "./context.ts";
import { Fault } from "./fault.ts";
import type { KnownLog } from "./known_log.ts";
import { SizedReads } from "./sized_reads.ts";

export interface TimedBlock extends OpenBlock {
  readonly timeMs: number | undefined;
}

interface Run {
  readonly blocks: OpenBlock[];
  readonly anchor: Anchor;
  /** It is yet to be verified. */
  readonly time: TimeProof | undefined;
}

function parseDocument(json: string): object {
  try {
    return Object(JSON.parse(json));
  } catch {
    throw new ProofError("the document is not JSON");
  }
}

/** Whether protocol 2 could not have made this block, or not directly after the other. */
function showsProtocol1(header: BlockHeader, before: BlockHeader | undefined): boolean {
  if (header.count === 0) return !hasEntrylessBody(header);
  return header.place === 0 || (before?.height === header.height - 1 && !isOfBatch(before, header));
}

export class LogReads {
  readonly #reads: SizedReads;
  /** This epoch and all before it are proven to have run protocol 1. */
  #timelessEpoch = -1;

  constructor(readonly context: ClientContext, readonly knownLog: KnownLog) {
    this.#reads = new SizedReads(context);
  }

  /** From the block that holds `position`, which comes whatever `maxBytes` is. */
  async blocks(
    ask: Ask,
    validator: number,
    position: number,
    maxBytes?: number,
  ): Promise<TimedBlock[]> {
    const { blocks, anchor, time } = await this.#run(ask, validator, position, maxBytes);
    let batch = blocks[0]!.header;
    let timeMs: number | undefined;
    if (time) timeMs = verifyTime(this.context.committee, batch, anchor, time);
    else if (batch.epoch > this.#timelessEpoch) {
      timeMs = (await this.proof(ask, validator, position)).time;
    }
    return blocks.map((block) => {
      const { header } = block;
      if (!isOfBatch(batch, header)) {
        timeMs = isBatchBlock(batch = header) ? entrylessBodyOf(block)?.timeMs : undefined;
      }
      return { ...block, timeMs };
    });
  }

  /** It has `time` unless the entry is proven to have none. */
  async proof(ask: Ask, validator: number, position: number): Promise<ProofDocument> {
    const document = await this.#document(ask, "proof", position) as ProofDocument;
    if (document.timeProof === undefined) {
      await this.#showTimeless(ask, validator, headerOf(document));
    } else this.context.oldValidators.forget(validator);
    return document;
  }

  toss(ask: Ask, position: number): Promise<TossDocument> {
    return this.#document(ask, "toss", position) as Promise<TossDocument>;
  }

  async #document(ask: Ask, type: "proof" | "toss", position: number): Promise<Document> {
    const { json } = await ask({ type, position }, "document");
    const { committee } = this.context;
    // Handovers come as answers of their own, so that the client keeps them.
    const document = verifyDocument(committee, { ...parseDocument(json), handovers: undefined });
    if (document.format === `aleph-${type}/1` && "position" in document) {
      if (document.position === position) return withOwnHandovers(committee, document);
    }
    throw new ProofError(`the document is not the ${type} of position ${position}`);
  }

  /** Reads back to the start of the block's batch at most, where the protocols differ. */
  async #showTimeless(ask: Ask, validator: number, header: BlockHeader): Promise<void> {
    this.#note([header]);
    for (let oldest = header; header.epoch > this.#timelessEpoch;) {
      if (oldest.start === 0 || !isOfBatch(oldest, header)) {
        throw new ProofError(`it does not show the time of block ${header.height}`);
      }
      const { blocks } = await this.#run(ask, validator, oldest.start - 1).catch((error) => {
        // The first release prunes nothing, and this `first` could lie before the reader's position.
        const isPruned = error instanceof Fault && error.kind === "pruned";
        throw isPruned ? new ProofError("it shows no time, and yet prunes") : error;
      });
      // The run may stop just short of the block that is known already.
      this.#note([blocks.at(-1)!.header, oldest]);
      oldest = blocks[0]!.header;
    }
  }

  async #run(ask: Ask, validator: number, position: number, maxBytes = Infinity): Promise<Run> {
    const { segment, time } = await this.#reads.read(ask, validator, position, maxBytes);
    const blocks = verifySegment(this.context.committee, segment);
    const { start, count } = blocks[0]!.header;
    if (position < start || position >= start + count) {
      throw new ProofError(`its blocks do not start at position ${position}`);
    }
    this.knownLog.trust(segment.anchor.certificate);
    this.#note(blocks.map(({ header }) => header));
    return { blocks, anchor: segment.anchor, time };
  }

  /** Takes headers that are proven final. */
  #note(headers: readonly BlockHeader[]): void {
    for (const [i, header] of headers.entries()) {
      if (!showsProtocol1(header, headers[i - 1])) continue;
      this.#timelessEpoch = Math.max(this.#timelessEpoch, header.epoch);
    }
  }
}
