// How the order becomes provable to someone who has not seen the DAG. The paper has no such step.
//
// An honest validator signs a checkpoint only of its own log, and honest logs are prefixes of one
// another. So f+1 signatures, of which one is honest, prove a prefix final: that is a certificate.
// Each checkpoint covers the whole log, so the highest makes all earlier ones needless, and a
// signature that is lost is made up for by the next.
//
// Leaving an epoch takes more, as its DAG is then thrown away. With a certificate alone, the one
// honest signer might be the only validator that could ever finish the epoch, or supply its blocks.
// A seal has q signatures, so at least f+1 honest validators hold the whole epoch on disk. Every
// other can copy it from them, and they can certify it again without any liar.
//
// A certificate may arrive before the log that it covers. It then waits, and only shows that the
// validator is behind. A liar's signatures take room of that liar's alone.
import type { Hash } from "../bytes.ts";
import { type Committee, rankOf } from "../committee.ts";
import { present, safetyInvariant } from "../errors.ts";
import { isSignedBy } from "../signing.ts";
import type { Certificate, Checkpoint, Endorsement } from "./certificate.ts";
import { checkpointHash, hasSealShape, isCertified } from "./checkpoint.ts";

/** How many open checkpoints count for each signer, and how many certificates wait for the log. */
const OPEN_CHECKPOINTS = 256;

export type FinalityView = Readonly<
  Pick<Finality, "committee" | "reached" | "seal" | "highest" | "openEpoch" | "isGivenUp">
>;

/** Gathers signatures on checkpoints into certificates and seals. */
export class Finality {
  /** The highest certificate that the local log has reached. */
  reached: Certificate | undefined;
  /** The seal of the highest epoch known to have one. */
  seal: Certificate | undefined;
  /** Certificates beyond the local log, ascending. */
  #ahead: Certificate[] = [];
  readonly #open = new Map<Hash, Map<number, Uint8Array>>();
  readonly #signedBy = new Map<number, Hash[]>();

  /** `committee` is the newest that is known. Only its signatures count, beside its handover. */
  constructor(public committee: Committee) {
    if (committee.origin) this.trust(committee.origin.handover.seal);
  }

  get highest(): Certificate | undefined {
    return this.#ahead.at(-1) ?? this.reached;
  }

  /** The first epoch without a known seal. */
  get openEpoch(): number {
    return this.seal ? this.seal.checkpoint.epoch + 1 : this.committee.firstEpoch;
  }

  /** Counts a peer's signature. False means that it is forged. */
  endorse(checkpoint: Checkpoint, endorsement: Endorsement): boolean {
    const { committee } = this;
    const signer = rankOf(committee, endorsement.signer);
    return this.#count(
      checkpoint,
      endorsement,
      (hash) => isSignedBy(committee, hash, { ...endorsement, signer }),
    );
  }

  endorseOwn(checkpoint: Checkpoint, endorsement: Endorsement): void {
    this.#count(checkpoint, endorsement, () => true);
  }

  /** Takes a peer's certificate. False means that it is forged. */
  accept(certificate: Certificate): boolean {
    const { checkpoint } = certificate;
    const seals = this.#wouldSeal(checkpoint) && hasSealShape(this.committee, certificate);
    if (!this.#isHigher(checkpoint) && !seals) return true;
    if (!isCertified(this.committee, certificate)) return false;
    this.trust(certificate);
    return true;
  }

  /** Takes the committee after the present one. What that signed beyond its term counts no more. */
  handOver(committee: Committee): void {
    const { seal } = present(committee.origin, "a later committee has a handover").handover;
    this.committee = committee;
    this.#open.clear();
    this.#signedBy.clear();
    this.#ahead = this.#ahead.filter(({ checkpoint }) =>
      checkpoint.blocks < seal.checkpoint.blocks
    );
    this.seal = undefined;
    this.trust(seal);
  }

  /** Takes a certificate that has been checked. */
  trust(certificate: Certificate): void {
    if (this.#wouldSeal(certificate.checkpoint) && hasSealShape(this.committee, certificate)) {
      this.seal = certificate;
      this.#ahead = this.#ahead.filter(({ checkpoint }) => !this.isGivenUp(checkpoint));
    }
    if (!this.#isHigher(certificate.checkpoint)) return;
    if (this.#ahead.length === OPEN_CHECKPOINTS) this.#ahead.pop();
    this.#ahead.push(certificate);
  }

  /** Takes a checked one beyond `reached` that the log has reached, even if a higher is known. */
  reach(certificate: Certificate): void {
    const { checkpoint } = certificate;
    if (this.isGivenUp(checkpoint)) return;
    this.#ahead = this.#ahead.filter((it) => it.checkpoint.blocks > checkpoint.blocks);
    this.reached = certificate;
  }

  /** Gives the certificate that a log of this many blocks has newly reached, if any. */
  advance(blocks: number): Certificate | undefined {
    let newest: Certificate | undefined;
    while (this.#ahead[0] && this.#ahead[0].checkpoint.blocks <= blocks) {
      safetyInvariant(
        this.#ahead[0].checkpoint.blocks > (this.reached?.checkpoint.blocks ?? 0),
        "what is certified only grows",
      );
      newest = this.reached = this.#ahead.shift();
    }
    return newest;
  }

  /** Past its epoch's seal: blocks that were lost with too many disks, and that all have closed off. */
  isGivenUp({ epoch, blocks }: Checkpoint): boolean {
    const sealed = this.seal?.checkpoint;
    return !!sealed && epoch <= sealed.epoch && blocks > sealed.blocks;
  }

  #count(
    checkpoint: Checkpoint,
    { signer, signature }: Endorsement,
    isSigned: (hash: Hash) => boolean,
  ): boolean {
    if (!this.#isHigher(checkpoint) && !this.#wouldSeal(checkpoint)) return true;
    const hash = checkpointHash(this.committee, checkpoint);
    const signatures = this.#open.get(hash) ?? new Map<number, Uint8Array>();
    if (signatures.has(signer)) return true;
    if (!isSigned(hash)) return false;
    this.#open.set(hash, signatures.set(signer, signature));
    this.#remember(signer, hash);
    if (signatures.size > this.committee.f) {
      const endorsements = [...signatures].map(([signer, signature]) => ({ signer, signature }));
      this.trust({ checkpoint, endorsements });
    }
    return true;
  }

  #isHigher(checkpoint: Checkpoint): boolean {
    return checkpoint.blocks > (this.highest?.checkpoint.blocks ?? 0) &&
      !this.isGivenUp(checkpoint);
  }

  #wouldSeal({ closing, epoch }: Checkpoint): boolean {
    return closing && epoch >= this.openEpoch;
  }

  #remember(signer: number, hash: Hash): void {
    const hashes = this.#signedBy.get(signer) ?? [];
    this.#signedBy.set(signer, hashes);
    if (hashes.push(hash) <= OPEN_CHECKPOINTS) return;
    const oldest = hashes.shift()!;
    const signatures = present(this.#open.get(oldest), "a signature that counts is kept");
    signatures.delete(signer);
    if (signatures.size === 0) this.#open.delete(oldest);
  }
}
