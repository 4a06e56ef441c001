import type { Calls } from "./calls.ts";
import type { FetchInput } from "./input.ts";
import type { SourceCall, Tip } from "./log_source.ts";
import type { Source } from "./sources.ts";

/** The least time between two requests to a source, unless it had news. */
const REPOLL_MS = 250;

/** Waits on every source for the log to grow, so that no liar can hide that. */
export class Tips {
  /** When each may be asked next; never while it is being asked. */
  readonly #dueMs = new WeakMap<Source, number>();

  constructor(readonly shared: FetchInput, readonly calls: Calls) {}

  ask(): void {
    const { fetchRole: { sources }, log, nowMs } = this.shared;
    for (const source of sources.all) {
      if (source.rests || nowMs < (this.#dueMs.get(source) ?? -Infinity)) continue;
      this.#dueMs.set(source, Infinity);
      const known = source.claim.blocks;
      const ask = (call: SourceCall): Promise<Tip> =>
        source.port.tip(source.isUp ? Math.max(known, log.blocks) + 1 : 0, call);
      this.calls.make(source, ask, (tip) => {
        if (!tip || !this.take(source, tip)) source.isUp = false;
        // A height is news once for each source, and only while it is the highest.
        const { blocks } = source.claim;
        const isNews = blocks > known && blocks === this.shared.finality.highest?.checkpoint.blocks;
        this.#dueMs.set(source, isNews ? nowMs : nowMs + REPOLL_MS);
      });
    }
  }

  /** False if it is forged. */
  take(source: Source, { certificate, seal, firstHeight }: Tip): boolean {
    const { ledger, finality, fetchRole } = this.shared;
    // The seal goes first, as it may give up what a certificate covers.
    const isSigned = [seal, certificate].every((it) => !it || ledger.accept(it));
    fetchRole.advanced();
    if (!isSigned) {
      source.lied("the checkpoint is not signed by this committee");
      return false;
    }
    const claimed = Math.max(
      source.claim.blocks * Number(source.isUp),
      certificate?.checkpoint.blocks ?? 0,
    );
    source.heard({
      firstHeight,
      blocks: Math.min(claimed, finality.highest?.checkpoint.blocks ?? 0),
    });
    return true;
  }
}
