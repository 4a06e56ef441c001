import { committeeAfter } from "../../protocol/change/handover.ts";
import type { Committee, Handover } from "../../protocol/committee.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { blockHash, type OpenBlock } from "../../protocol/log/block.ts";
import type { Certificate, Checkpoint } from "../../protocol/log/certificate.ts";
import { Finality, type FinalityView } from "../../protocol/log/finality.ts";
import { rootOfPeaks } from "../../protocol/log/mountains.ts";
import type { Counters } from "../api.ts";
import { Halt } from "../runtime/halt.ts";
import type { HandoverFiles } from "../store/handover_files.ts";
import { DivergenceError, type Leap } from "../store/leap.ts";
import type { Log } from "../store/log.ts";
import type { LogReader } from "../store/log_reader.ts";

/**
 * What the ledgers of validators and followers share. Every way in which a certified block can arrive
 * leads through here, so here a log that differs from the certified one stops its holder.
 */
export abstract class CertifiedLog {
  protected readonly certificates: Finality;
  /** The certificate that the log was last compared with. */
  #compared: Certificate | undefined;
  #heldSeal: Certificate | undefined;

  constructor(
    private readonly handovers: HandoverFiles,
    protected readonly log: Log,
    protected readonly reader: LogReader,
    protected readonly counters: Counters,
  ) {
    const { found } = handovers;
    this.certificates = new Finality(found);
    const { term } = log.standing;
    const isPast = term && (term.ordinal > found.ordinal + 1 || log.last!.epoch >= term.firstEpoch);
    if (isPast && term.ordinal > found.ordinal) {
      throw new Halt(
        `this log has passed handover ${term.ordinal}, which is missing or damaged here. ` +
          "Give it the newest committee file",
      );
    }
  }

  /** The log at the last flush: what may be shown. */
  abstract get flushed(): { readonly length: number };

  protected abstract flush(): void;

  /** Takes a certificate that has been checked. */
  protected abstract trust(certificate: Certificate): void;

  /** The newest that is known. */
  protected get committee(): Committee {
    return this.certificates.committee;
  }

  /** Whether the log names a new committee, and its seal has yet to be taken as the handover. */
  get isHandoverDue(): boolean {
    const { term } = this.log.standing;
    return !!term && term.ordinal > this.committee.ordinal &&
      term.firstEpoch <= this.finality.openEpoch;
  }

  get finality(): FinalityView {
    return this.certificates;
  }

  /** How many entries it can prove final. */
  get certifiedLength(): number {
    return Math.min(this.flushed.length, this.finality.reached?.checkpoint.length ?? 0);
  }

  /** Whether it knows of certified blocks that its log lacks. */
  get isBehind(): boolean {
    return (this.finality.highest?.checkpoint.blocks ?? 0) > this.log.blocks;
  }

  /** The newest seal that the log has reached. */
  get heldSeal(): Certificate | undefined {
    return this.#heldSeal;
  }

  /** Appends the blocks of a verified segment that come next, and gives how far the log grew. */
  copyCertified(blocks: readonly OpenBlock[], certificate: Certificate): number {
    const { log } = this;
    const before = log.blocks;
    // A block that fills a gap lets the log take up stored ones, so its height may leap.
    for (const block of blocks) {
      if (block.header.height !== log.blocks) continue;
      if (block.header.previous !== log.lastHash) this.haltAt(block.header.start);
      log.copy(block);
      this.counters.blocksCopied++;
    }
    if (log.blocks > before) this.trust(certificate);
    return log.blocks - before;
  }

  /** Goes on from a verified start, without the blocks before it. */
  skip(leap: Leap): void {
    const { length } = this.log;
    const { anchor: { certificate: seal }, standing: { term } } = leap.start;
    this.trust(seal);
    // A log that begins with a new term has nothing left of the old committee's to restart from.
    if (term && term.ordinal > this.committee.ordinal) this.#takeNamed({ term, seal });
    this.flush();
    try {
      this.log.skip(leap);
    } catch (error) {
      throw error instanceof DivergenceError ? this.haltAt(length) : error;
    }
    this.reader.forgetPruned();
    this.flush();
  }

  /** Writes the block of a verified segment over its damaged copy. False if that is not damaged. */
  heal(block: OpenBlock): boolean {
    const { committee, log, reader } = this;
    const { height, start, count } = block.header;
    if (!reader.damaged.delete(height)) return false;
    const { header } = reader.guard(() => log.index.row(height));
    if (blockHash(committee, header) !== block.hash) this.haltAt(start + count);
    log.heal(block);
    return true;
  }

  /** Takes the next committee's handover, and ignores any other. False means that it is forged. */
  acceptHandover(handover: Handover): boolean {
    if (handover.term.ordinal !== this.committee.ordinal + 1) return true;
    const committee = unlessInvalid(() => committeeAfter(this.committee, handover));
    if (!committee) return false;
    // The seal may rest on this log's own signature, and must not outlive what that covers.
    this.flush();
    this.handovers.keep(committee);
    this.handOver(committee);
    return true;
  }

  protected handOver(committee: Committee): void {
    this.certificates.handOver(committee);
  }

  /** Moves finality up to the log. */
  advance(): void {
    if (this.isHandoverDue) {
      this.#takeNamed({ term: this.log.standing.term!, seal: this.finality.seal! });
    }
    this.certificates.advance(this.log.blocks);
    const { reached, seal } = this.finality;
    if (seal && seal.checkpoint.blocks <= this.log.blocks) this.#heldSeal = seal;
    if (!reached || reached === this.#compared) return;
    if (this.differs(reached.checkpoint)) this.haltAt(reached.checkpoint.length);
    this.#compared = reached;
  }

  /** False where the log has not come so far, or that part is gone: a later certificate will tell. */
  protected differs({ blocks, root }: Checkpoint): boolean {
    const { committee, log, reader } = this;
    if (blocks > log.blocks || blocks < log.index.base.height) return false;
    return rootOfPeaks(committee.crypto, reader.guard(() => log.index.peaksAt(blocks))) !== root;
  }

  protected haltAt(length: number): never {
    throw new Halt(
      `this log differs from the one that the committee certified at length ${length}: ` +
        `data/ is from another network, or more than ${this.committee.f} validators are faulty ` +
        "or have lost entries",
    );
  }

  /** For a term that certified blocks name. */
  #takeNamed(handover: Handover): void {
    if (!this.acceptHandover(handover)) this.haltAt(handover.seal.checkpoint.length);
  }
}
