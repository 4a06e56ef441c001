import type { Committee, Protocol } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import { blockHash, isAfter, type OpenBlock, type Origin } from "../../protocol/log/block.ts";
import {
  type Certificate,
  type Checkpoint,
  checkpointHash,
} from "../../protocol/log/checkpoint.ts";
import { Finality, type FinalityView } from "../../protocol/log/finality.ts";
import { rootOfPeaks } from "../../protocol/log/mountains.ts";
import { countOf } from "../../protocol/log/transaction.ts";
import type { Endorsement, Signer } from "../../protocol/signing.ts";
import { termOf } from "../../protocol/term.ts";
import type { Counters } from "../api.ts";
import type { OrderedBatch } from "../events.ts";
import type { Clock } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";
import { DivergenceError, type Leap } from "../store/leap.ts";
import type { Log } from "../store/log.ts";
import type { LogReader } from "../store/log_reader.ts";
import type { Pruner } from "../store/pruner.ts";
import type { Store } from "../store/store.ts";
import type { Upgrade } from "./upgrade.ts";

export interface SignedCheckpoint {
  readonly checkpoint: Checkpoint;
  readonly signature: Uint8Array;
}

export type LedgerView = Pick<
  Ledger,
  "isBehind" | "knownLength" | "heldSeal" | "gains" | "ownOrderedMs"
>;

interface Parts {
  readonly committee: Committee;
  readonly signer: Signer;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly store: Store;
  readonly reader: LogReader;
  readonly upgrade: Upgrade;
  readonly pruner?: Pruner | undefined;
}

/**
 * The one writer of the log and of its finality. Every way in which a block or a certificate can
 * arrive leads through here, so here a log that differs from the certified one stops the validator.
 */
export class Ledger {
  readonly #parts: Parts;
  readonly #log: Log;
  readonly #finality: Finality;
  /** The certificate that the log was last compared with. */
  #compared: Certificate | undefined;
  #signed: Checkpoint | undefined;
  #heldSeal: Certificate | undefined;
  #ownOrderedMs = -Infinity;

  constructor(parts: Parts) {
    const { committee, store: { log, journal }, reader } = this.#parts = parts;
    this.#log = log;
    this.#finality = new Finality(committee);
    for (const certificate of journal.certificates) this.#finality.trust(certificate);
    if (committee.size === 1) reader.attempt(() => this.#sealAlone());
    this.#noteSeal();
    reader.attempt(() => this.advance());
  }

  get finality(): FinalityView {
    return this.#finality;
  }

  /** How many entries it can prove final. */
  get certifiedLength(): number {
    const { length } = this.#parts.store.flushed;
    return Math.min(length, this.#finality.reached?.checkpoint.length ?? 0);
  }

  /** Whether it knows of certified blocks that its log lacks. */
  get isBehind(): boolean {
    return (this.#finality.highest?.checkpoint.blocks ?? 0) > this.#log.blocks;
  }

  /** A length that the log is known to have, here or elsewhere. */
  get knownLength(): number {
    return Math.max(
      this.#parts.store.flushed.length,
      this.#finality.highest?.checkpoint.length ?? 0,
    );
  }

  /** The newest seal that the log has reached. */
  get heldSeal(): Certificate | undefined {
    return this.#heldSeal;
  }

  /** It rises with every block and unit that the validator takes in. */
  get gains(): number {
    return this.#log.blocks + this.#parts.counters.unitsAdmitted;
  }

  /** When a unit of its own that held transactions was last ordered. */
  get ownOrderedMs(): number {
    return this.#ownOrderedMs;
  }

  /** Gives whether the log grew. Catch-up, or the last run, may have brought it past the batch. */
  append(batch: OrderedBatch): boolean {
    const { protocol, epoch, round, payloads, holdsOwn, closing } = batch;
    const { clock, counters, upgrade, store: { log, journal } } = this.#parts;
    const isNew = (origin: Origin): boolean =>
      log.blocks < journal.frozenBlocks &&
      (!log.last || (isAfter(origin, log.last) && !log.hasClosed(epoch)));
    const blocksBefore = log.blocks;
    if (holdsOwn) this.#ownOrderedMs = clock.elapsedMs();
    const firstPlace = protocol === 1 ? 0 : 1;
    for (const [i, read] of payloads.entries()) {
      const origin = { epoch, round, place: firstPlace + i };
      if (!isNew(origin)) continue;
      const payload = read();
      if (protocol > 1 && isNew({ epoch, round, place: 0 }) && log.hasNew(payload)) {
        log.openBatch(epoch, round, batch.clockMs);
        // It may have filled a gap, and the log taken up what was stored behind that.
        if (!isNew(origin)) continue;
      }
      const block = log.order(origin, payload);
      counters.duplicatesDropped += countOf(payload) - (block?.header.count ?? 0);
    }
    const end = { epoch, round, place: firstPlace + payloads.length };
    if (closing && isNew(end)) log.closeEpoch(end, protocol, closing.setupBody, batch.clockMs);
    // Once it is frozen, all decide together what follows.
    if (closing && protocol === 1 && !journal.isFrozen) {
      upgrade.noteEnd(epoch, closing.next);
      // Only the DAG shows `next`. Were its signature to outlive that, it might agree to another.
      journal.secure();
    }
    return log.blocks > blocksBefore;
  }

  /** Appends the blocks of a verified segment that come next, and gives how far the log grew. */
  copyCertified(blocks: readonly OpenBlock[], certificate: Certificate): number {
    const log = this.#log;
    const before = log.blocks;
    // A block that fills a gap lets the log take up stored ones, so its height may leap.
    for (const block of blocks) {
      if (block.header.height !== log.blocks) continue;
      if (block.header.previous !== log.lastHash) this.#haltAt(block.header.start);
      log.copy(block);
      this.#parts.counters.blocksCopied++;
    }
    if (log.blocks > before) this.#finality.trust(certificate);
    this.#noteSeal();
    return log.blocks - before;
  }

  /** Goes on from a verified start, without the blocks before it. */
  skip(leap: Leap): void {
    const { store, reader } = this.#parts;
    const { length } = this.#log;
    this.#finality.trust(leap.start.anchor.certificate);
    this.#noteSeal();
    store.flush();
    try {
      this.#log.skip(leap);
    } catch (error) {
      throw error instanceof DivergenceError ? this.#haltAt(length) : error;
    }
    reader.forgetPruned();
    store.flush();
  }

  /** After a flush. */
  prune(): void {
    this.#parts.pruner?.step(this.#finality.openEpoch - 1);
  }

  /** Writes the block of a verified segment over its damaged copy. False if that is not damaged. */
  heal(block: OpenBlock): boolean {
    const { committee, reader } = this.#parts;
    const { height, start, count } = block.header;
    if (!reader.damaged.delete(height)) return false;
    const { header } = reader.guard(() => this.#log.index.row(height));
    if (blockHash(committee, header) !== block.hash) this.#haltAt(start + count);
    this.#log.heal(block);
    return true;
  }

  /** The steps of closing an epoch by agreement; closer/closing.ts says why they are safe. */
  copyUncertified(block: OpenBlock): void {
    safetyInvariant(this.#parts.store.journal.isFrozen, "only a frozen log grows on a peer's word");
    this.#log.copy(block);
  }

  closeByAgreement(epoch: number, setupBody: Uint8Array): void {
    const { log, journal } = this.#parts.store;
    safetyInvariant(journal.isFrozen, "an epoch without a last head is closed only once frozen");
    const round = log.last?.epoch === epoch ? log.last.round + 1 : 0;
    const protocol = termOf(log.standing, epoch)?.protocol ?? journal.protocol;
    log.closeEpoch({ epoch, round, place: protocol === 1 ? 0 : 1 }, protocol, setupBody);
  }

  agreeOnNext(epoch: number, next: Protocol): void {
    safetyInvariant(
      this.#parts.store.journal.isFrozen,
      "only the frozen take a peer's word for it",
    );
    const { upgrade } = this.#parts;
    if (!upgrade.found(epoch)) upgrade.noteEnd(epoch, next);
  }

  /** Signs the log's first blocks, by default all. It cannot always tell what to sign. */
  sign(blocks: number = this.#log.blocks): SignedCheckpoint | undefined {
    const { committee, signer } = this.#parts;
    const checkpoint = this.#checkpoint(blocks);
    if (!checkpoint) return undefined;
    const last = this.#signed;
    safetyInvariant(
      !last || blocks > last.blocks || checkpoint.root === last.root,
      "each checkpoint that it signs extends the one before",
    );
    const signature = signer.sign(checkpointHash(committee, this.#signed = checkpoint));
    this.#finality.endorseOwn(checkpoint, { signer: signer.index, signature });
    this.#noteSeal();
    return { checkpoint, signature };
  }

  /** These two give false for what is forged. */
  endorse(checkpoint: Checkpoint, endorsement: Endorsement): boolean {
    const isSigned = this.#finality.endorse(checkpoint, endorsement);
    this.#noteSeal();
    return isSigned;
  }

  accept(certificate: Certificate): boolean {
    const isSigned = this.#finality.accept(certificate);
    this.#noteSeal();
    return isSigned;
  }

  /** Moves finality up to the log. */
  advance(): void {
    const { committee, reader } = this.#parts;
    this.#finality.advance(this.#log.blocks);
    const { reached, seal } = this.#finality;
    if (seal && seal.checkpoint.blocks <= this.#log.blocks) this.#heldSeal = seal;
    if (!reached || reached === this.#compared) return;
    const { blocks, length, root } = reached.checkpoint;
    // What it covers is gone, and a later certificate will cover the rest.
    if (blocks < this.#log.index.base.height) return;
    const peaks = reader.guard(() => this.#log.index.peaksAt(blocks));
    if (rootOfPeaks(committee.crypto, peaks) !== root) this.#haltAt(length);
    this.#compared = reached;
  }

  /** Journals the highest certificate, once the log under it is flushed. */
  keepCertificate(): void {
    const { journal, flushed } = this.#parts.store;
    const { reached } = this.#finality;
    if (reached && reached.checkpoint.blocks <= flushed.blocks) journal.noteCertificate(reached);
    journal.write();
  }

  #noteSeal(): void {
    this.#parts.upgrade.noteSeal(this.#finality.seal);
  }

  #checkpoint(blocks: number): Checkpoint | undefined {
    const checkpoint = this.#log.checkpoint(blocks);
    if (!checkpoint?.closing || termOf(this.#log.standing, checkpoint.epoch)) return checkpoint;
    const next = this.#parts.upgrade.nextAfter(checkpoint.epoch, this.#finality.seal);
    return next === undefined ? undefined : { ...checkpoint, next };
  }

  /**
   * No peer could give a single validator its last seal back, were that lost with a journal. Later
   * blocks show which protocol followed. Without any, its own consent is the quorum's.
   */
  #sealAlone(): void {
    const { upgrade, store: { log } } = this.#parts;
    const { blocks } = log.closed;
    const epoch = log.checkpoint(blocks)?.epoch;
    if (epoch === undefined || epoch < this.#finality.openEpoch) return;
    const upgrades = log.blocks > blocks ? log.standing.terms.length > 0 : upgrade.consents;
    upgrade.noteEnd(epoch, upgrades ? 2 : 1);
    this.sign(blocks);
  }

  #haltAt(length: number): never {
    throw new Halt(
      `this log differs from the one that the committee certified at length ${length}: ` +
        `data/ is from another network, or more than ${this.#parts.committee.f} validators are faulty`,
    );
  }
}
