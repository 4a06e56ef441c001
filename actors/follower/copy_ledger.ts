import type { Committee } from "../../protocol/committee.ts";
import { blockHash, type OpenBlock } from "../../protocol/log/block.ts";
import {
  type Certificate,
  type Checkpoint,
  hasSealShape,
  isCertified,
} from "../../protocol/log/checkpoint.ts";
import { Finality, type FinalityView } from "../../protocol/log/finality.ts";
import { rootOfPeaks } from "../../protocol/log/mountains.ts";
import type { Counters } from "../api.ts";
import { Halt } from "../runtime/halt.ts";
import { DivergenceError, type Leap } from "../store/leap.ts";
import type { Log } from "../store/log.ts";
import type { LogReader } from "../store/log_reader.ts";
import type { CertificateFile } from "./certificate_file.ts";

/** The one writer of a follower's log and of its finality. A log that differs from the certified one stops it. */
export class CopyLedger {
  /** The log at the last flush: what may be shown. */
  flushed: { readonly length: number };
  /** The newest seal that the log has reached. */
  heldSeal: Certificate | undefined;
  readonly #finality: Finality;
  #compared: Certificate | undefined;

  constructor(
    readonly committee: Committee,
    readonly log: Log,
    readonly reader: LogReader,
    readonly file: CertificateFile,
    readonly counters: Counters,
  ) {
    this.#finality = new Finality(committee);
    this.flushed = { length: log.length };
    for (const kept of [file.kept.seal, file.kept.certificate]) {
      if (kept) this.#finality.trust(kept);
    }
    reader.attempt(() => this.advance());
  }

  get finality(): FinalityView {
    return this.#finality;
  }

  get certifiedLength(): number {
    return Math.min(this.flushed.length, this.#finality.reached?.checkpoint.length ?? 0);
  }

  get isBehind(): boolean {
    return (this.#finality.highest?.checkpoint.blocks ?? 0) > this.log.blocks;
  }

  /** False for what is forged. One that is no news is still compared with the log. */
  accept(certificate: Certificate): boolean {
    const { committee } = this;
    const { checkpoint } = certificate;
    // Under a later seal, a mere certificate may cover blocks that closing by agreement gave up.
    const binds = checkpoint.epoch >= this.#finality.openEpoch ||
      hasSealShape(committee, certificate);
    if (binds && this.#differs(checkpoint)) {
      if (!isCertified(committee, certificate)) return false;
      this.#haltAt(checkpoint.length);
    }
    return this.#finality.accept(certificate);
  }

  /** Appends the blocks of a verified segment that come next, and gives how far the log grew. */
  copyCertified(blocks: readonly OpenBlock[], certificate: Certificate): number {
    const { log } = this;
    const before = log.blocks;
    for (const block of blocks) {
      if (block.header.height !== log.blocks) continue;
      if (block.header.previous !== log.lastHash) this.#haltAt(block.header.start);
      log.copy(block);
      this.counters.blocksCopied++;
    }
    if (log.blocks > before) this.#finality.trust(certificate);
    return log.blocks - before;
  }

  /** Writes the block of a verified segment over its damaged copy. False if that is not damaged. */
  heal(block: OpenBlock): boolean {
    const { committee, log, reader } = this;
    const { height, start, count } = block.header;
    if (!reader.damaged.delete(height)) return false;
    const { header } = reader.guard(() => log.index.row(height));
    if (blockHash(committee, header) !== block.hash) this.#haltAt(start + count);
    log.heal(block);
    return true;
  }

  skip(leap: Leap): void {
    const { length } = this.log;
    this.#finality.trust(leap.start.anchor.certificate);
    this.flush();
    try {
      this.log.skip(leap);
    } catch (error) {
      throw error instanceof DivergenceError ? this.#haltAt(length) : error;
    }
    this.reader.forgetPruned();
  }

  /** Moves finality up to the log. */
  advance(): void {
    this.#finality.advance(this.log.blocks);
    const { reached, seal } = this.#finality;
    if (seal && seal.checkpoint.blocks <= this.log.blocks) this.heldSeal = seal;
    if (!reached || reached === this.#compared) return;
    if (this.#differs(reached.checkpoint)) this.#haltAt(reached.checkpoint.length);
    this.#compared = reached;
  }

  /** In the order that store/store.ts gives: the blocks, then the mark and the certificate over them. */
  flush(): void {
    const { log } = this;
    if (log.flush()) this.counters.flushes++;
    this.flushed = { length: log.length };
    if (log.closed.blocks !== log.index.marked.blocks) {
      log.index.flush();
      log.index.mark(log.closed);
    }
    this.file.keep({ certificate: this.#finality.reached, seal: this.heldSeal });
  }

  /** False where the log has not come so far, or that part is gone. */
  #differs({ blocks, root }: Checkpoint): boolean {
    const { committee, log, reader } = this;
    if (blocks > log.blocks || blocks < log.index.base.height) return false;
    return rootOfPeaks(committee.crypto, reader.guard(() => log.index.peaksAt(blocks))) !== root;
  }

  #haltAt(length: number): never {
    throw new Halt(
      `this log differs from the one that the committee certified at length ${length}: data/ is from ` +
        `another network, the validators have lost entries, or more than ${this.committee.f} are faulty`,
    );
  }
}
