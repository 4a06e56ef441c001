import { runsProtocol2 } from "../../protocol/change/standing.ts";
import { type Committee, type Protocol, rankOf } from "../../protocol/committee.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import { isAfter, type OpenBlock, type Origin } from "../../protocol/log/block.ts";
import type { Certificate, Checkpoint, Endorsement } from "../../protocol/log/certificate.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { countOf } from "../../protocol/log/transaction.ts";
import type { Signer } from "../../protocol/signing.ts";
import { ofCommittee } from "../../protocol/wire/messages.ts";
import type { Counters } from "../api.ts";
import type { OrderedBatch } from "../events.ts";
import type { Clock } from "../ports.ts";
import type { HandoverFiles } from "../store/handover_files.ts";
import type { LogReader } from "../store/log_reader.ts";
import type { Pruner } from "../store/pruner.ts";
import type { Store } from "../store/store.ts";
import { CertifiedLog } from "./certified_log.ts";
import type { Upgrade } from "./upgrade.ts";

export interface SignedCheckpoint {
  readonly checkpoint: Checkpoint;
  readonly signature: Uint8Array;
  readonly ordinal?: number | undefined;
}

export type LedgerView = Pick<
  Ledger,
  | "isBehind"
  | "isHandoverDue"
  | "knownLength"
  | "certifiedLength"
  | "heldSeal"
  | "gains"
  | "ownOrderedMs"
>;

interface Parts {
  readonly handovers: HandoverFiles;
  readonly signer: Signer;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly store: Store;
  readonly reader: LogReader;
  readonly upgrade: Upgrade;
  readonly pruner?: Pruner | undefined;
}

/** The one writer of a validator's log and of its finality. */
export class Ledger extends CertifiedLog {
  readonly #parts: Parts;
  #signed: Checkpoint | undefined;
  #ownOrderedMs = -Infinity;

  constructor(parts: Parts) {
    const { handovers, store: { log, journal }, reader, counters } = parts;
    super(handovers, log, reader, counters);
    this.#parts = parts;
    for (const certificate of journal.certificates) this.certificates.trust(certificate);
    if (this.committee.size === 1) reader.attempt(() => this.#sealAlone());
    this.#noteSeal();
    reader.attempt(() => this.advance());
  }

  get flushed(): Store["flushed"] {
    return this.#parts.store.flushed;
  }

  /** A length that the log is known to have, here or elsewhere. */
  get knownLength(): number {
    return Math.max(
      this.#parts.store.flushed.length,
      this.certificates.highest?.checkpoint.length ?? 0,
    );
  }

  /** It rises with every block and unit that the validator takes in. */
  get gains(): number {
    return this.log.blocks + this.#parts.counters.unitsAdmitted;
  }

  /** When a unit of its own that held transactions was last ordered. */
  get ownOrderedMs(): number {
    return this.#ownOrderedMs;
  }

  /** Gives whether the log grew. Catch-up, or the last run, may have brought it past the batch. */
  append(batch: OrderedBatch): boolean {
    const { protocol, epoch, round, payloads, notes, holdsOwn, closing } = batch;
    const { clock, counters, upgrade, store: { log, journal } } = this.#parts;
    const isNew = (origin: Origin): boolean =>
      log.blocks < journal.frozenBlocks &&
      (!log.last || (isAfter(origin, log.last) && !log.hasClosed(epoch)));
    const blocksBefore = log.blocks;
    if (holdsOwn) this.#ownOrderedMs = clock.elapsedMs();
    const firstPlace = protocol === 1 ? 0 : 1;
    if (notes.length > 0 && isNew({ epoch, round, place: 0 })) {
      log.openBatch(epoch, round, batch.clockMs, notes);
    }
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

  /** After a flush. */
  prune(): void {
    this.#parts.pruner?.step(this.certificates.openEpoch - 1);
  }

  /** The steps of closing an epoch by agreement; closer/closing.ts says why they are safe. */
  copyUncertified(block: OpenBlock): void {
    safetyInvariant(this.#parts.store.journal.isFrozen, "only a frozen log grows on a peer's word");
    this.log.copy(block);
  }

  closeByAgreement(epoch: number, setupBody: Uint8Array): void {
    const { log, journal } = this.#parts.store;
    safetyInvariant(journal.isFrozen, "an epoch without a last head is closed only once frozen");
    const round = log.last?.epoch === epoch ? log.last.round + 1 : 0;
    const protocol = runsProtocol2(log.standing, epoch) ? 2 : journal.protocol;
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
  sign(blocks: number = this.log.blocks): SignedCheckpoint | undefined {
    const [{ committee }, { signer }] = [this, this.#parts];
    const checkpoint = rankOf(committee, signer.index) < 0 ? undefined : this.#checkpoint(blocks);
    if (!checkpoint || checkpoint.epoch < committee.sinceEpoch) return undefined;
    const last = this.#signed;
    safetyInvariant(
      !last || blocks > last.blocks || checkpoint.root === last.root,
      "each checkpoint that it signs extends the one before",
    );
    const signature = signer.sign(checkpointHash(committee, this.#signed = checkpoint));
    this.certificates.endorseOwn(checkpoint, { signer: signer.index, signature });
    this.#noteSeal();
    return { checkpoint, signature, ...ofCommittee(committee.ordinal) };
  }

  /** These two give false for what is forged. */
  endorse(checkpoint: Checkpoint, endorsement: Endorsement): boolean {
    const isSigned = this.certificates.endorse(checkpoint, endorsement);
    this.#noteSeal();
    return isSigned;
  }

  accept(certificate: Certificate): boolean {
    const isSigned = this.certificates.accept(certificate);
    this.#noteSeal();
    return isSigned;
  }

  /** Journals the highest certificate, once the log under it is flushed. */
  keepCertificate(): void {
    const { journal, flushed } = this.#parts.store;
    const { reached } = this.certificates;
    if (reached && reached.checkpoint.blocks <= flushed.blocks) journal.noteCertificate(reached);
    journal.write();
  }

  protected flush(): void {
    this.#parts.store.flush();
  }

  protected trust(certificate: Certificate): void {
    this.certificates.trust(certificate);
    this.#noteSeal();
  }

  protected override handOver(committee: Committee): void {
    super.handOver(committee);
    this.#parts.store.journal.committee = committee;
    this.#noteSeal();
  }

  #noteSeal(): void {
    this.#parts.upgrade.noteSeal(this.certificates.seal);
  }

  #checkpoint(blocks: number): Checkpoint | undefined {
    const checkpoint = this.log.checkpoint(blocks);
    if (!checkpoint?.closing || runsProtocol2(this.log.standing, checkpoint.epoch)) {
      return checkpoint;
    }
    const next = this.#parts.upgrade.nextAfter(checkpoint.epoch, this.certificates.seal);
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
    if (epoch === undefined || epoch < this.certificates.openEpoch) return;
    const upgrades = log.blocks > blocks ? !!log.standing.term : upgrade.consents;
    upgrade.noteEnd(epoch, upgrades ? 2 : 1);
    this.sign(blocks);
  }
}
