import type { Certificate } from "../../protocol/log/certificate.ts";
import { hasSealShape, isCertified, isOutdated } from "../../protocol/log/checkpoint.ts";
import type { Counters } from "../api.ts";
import { CertifiedLog } from "../ledger/certified_log.ts";
import type { HandoverFiles } from "../store/handover_files.ts";
import type { Log } from "../store/log.ts";
import type { LogReader } from "../store/log_reader.ts";
import type { CertificateFile } from "./certificate_file.ts";

/** The one writer of a follower's log and of its finality. */
export class CopyLedger extends CertifiedLog {
  flushed: { readonly length: number };

  constructor(
    handovers: HandoverFiles,
    log: Log,
    reader: LogReader,
    readonly file: CertificateFile,
    counters: Counters,
  ) {
    super(handovers, log, reader, counters);
    this.flushed = { length: log.length };
    for (const kept of [file.kept.seal, file.kept.certificate]) {
      if (kept) this.certificates.trust(kept);
    }
    reader.attempt(() => this.advance());
  }

  /** False for what is forged. One that is no news is still compared with the log. */
  accept(certificate: Certificate): boolean {
    const { committee, log } = this;
    const { checkpoint } = certificate;
    if (isOutdated(committee, checkpoint)) return true;
    if (this.differs(checkpoint)) {
      // In a closed epoch, a mere certificate may cover blocks that closing by agreement gave up.
      const isClosed = checkpoint.epoch < this.finality.openEpoch ||
        log.hasClosed(checkpoint.epoch);
      if (!isCertified(committee, certificate)) return false;
      if (isClosed && !hasSealShape(committee, certificate)) return true;
      this.haltAt(checkpoint.length);
    }
    if (!this.#provesMore(certificate)) return this.certificates.accept(certificate);
    if (!isCertified(committee, certificate)) return false;
    this.trust(certificate);
    return true;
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
    this.file.keep({ certificate: this.finality.reached, seal: this.heldSeal });
  }

  /** A liar can show a higher one and withhold its blocks, so a lower one counts too. */
  protected trust(certificate: Certificate): void {
    this.certificates.trust(certificate);
    if (this.#provesMore(certificate)) this.certificates.reach(certificate);
  }

  #provesMore({ checkpoint: { blocks } }: Certificate): boolean {
    return blocks <= this.log.blocks && blocks > (this.finality.reached?.checkpoint.blocks ?? 0);
  }
}
