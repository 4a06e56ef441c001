import type { Hash } from "../bytes.ts";
import type { Committee } from "../committee.ts";
import { type Endorsement, isSignedBy } from "../signing.ts";
import {
  type Certificate,
  type Checkpoint,
  checkpointHash,
  hasSealShape,
  isCertified,
} from "./checkpoint.ts";

/** How many open checkpoints count for each signer, and how many certificates wait for the log. */
const OPEN_CHECKPOINTS = 256;

/** Gathers signatures on checkpoints into certificates and seals. */
export class Finality {
  /** The highest certificate that the local log has reached. */
  reached: Certificate | undefined;
  /** The seal of the highest epoch known to have one. */
  seal: Certificate | undefined;
  /** Certificates beyond the local log, ascending. */
  #ahead: Certificate[] = [];
  readonly #open = new Map<Hash, Map<number, Uint8Array>>();
  readonly #signedBy: Hash[][];

  constructor(readonly committee: Committee) {
    this.#signedBy = committee.members.map(() => []);
  }

  get highest(): Certificate | undefined {
    return this.#ahead.at(-1) ?? this.reached;
  }

  /** The first epoch without a known seal. */
  get openEpoch(): number {
    return this.seal ? this.seal.checkpoint.epoch + 1 : this.committee.firstEpoch;
  }

  /** Counts a signature. False means that it is forged. */
  endorse(checkpoint: Checkpoint, endorsement: Endorsement, trusted: boolean = false): boolean {
    if (!this.#isHigher(checkpoint) && !this.#wouldSeal(checkpoint)) return true;
    const hash = checkpointHash(this.committee, checkpoint);
    const signatures = this.#open.get(hash) ?? new Map<number, Uint8Array>();
    if (signatures.has(endorsement.signer)) return true;
    if (!trusted && !isSignedBy(this.committee, hash, endorsement)) return false;
    this.#open.set(hash, signatures.set(endorsement.signer, endorsement.signature));
    this.#remember(endorsement.signer, hash);
    if (signatures.size > this.committee.f) {
      const endorsements = [...signatures].map(([signer, signature]) => ({ signer, signature }));
      this.trust({ checkpoint, endorsements });
    }
    return true;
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

  /** Takes a certificate that has been checked. */
  trust(certificate: Certificate): void {
    if (this.#wouldSeal(certificate.checkpoint) && hasSealShape(this.committee, certificate)) {
      this.seal = certificate;
      this.#ahead = this.#ahead.filter(({ checkpoint }) => !this.#isGivenUp(checkpoint));
    }
    if (!this.#isHigher(certificate.checkpoint)) return;
    if (this.#ahead.length === OPEN_CHECKPOINTS) this.#ahead.pop();
    this.#ahead.push(certificate);
  }

  /** Gives the certificate that a log of this many blocks has newly reached, if any. */
  advance(blocks: number): Certificate | undefined {
    let newest: Certificate | undefined;
    while (this.#ahead[0] && this.#ahead[0].checkpoint.blocks <= blocks) {
      newest = this.reached = this.#ahead.shift();
    }
    return newest;
  }

  #isHigher(checkpoint: Checkpoint): boolean {
    return checkpoint.blocks > (this.highest?.checkpoint.blocks ?? 0) &&
      !this.#isGivenUp(checkpoint);
  }

  /** Past its epoch's seal: blocks that were lost with too many disks, and that all have closed off. */
  #isGivenUp({ epoch, blocks }: Checkpoint): boolean {
    const sealed = this.seal?.checkpoint;
    return !!sealed && epoch <= sealed.epoch && blocks > sealed.blocks;
  }

  #wouldSeal({ closing, epoch }: Checkpoint): boolean {
    return closing && epoch >= this.openEpoch;
  }

  #remember(signer: number, hash: Hash): void {
    const hashes = this.#signedBy[signer]!;
    if (hashes.push(hash) <= OPEN_CHECKPOINTS) return;
    const oldest = hashes.shift()!;
    const signatures = this.#open.get(oldest)!;
    signatures.delete(signer);
    if (signatures.size === 0) this.#open.delete(oldest);
  }
}
