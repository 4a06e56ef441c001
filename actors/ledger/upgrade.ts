import type { Hash } from "../../protocol/bytes.ts";
import type { Committee, Protocol } from "../../protocol/committee.ts";
import { messageOf, safetyInvariant } from "../../protocol/errors.ts";
import type { Certificate } from "../../protocol/log/certificate.ts";
import { protocolAfter, termHash, upgradedTerm } from "../../protocol/term.ts";
import type { Consent } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";

export type UpgradeView = Pick<Upgrade, "consents">;

/** This validator's part in the move to protocol 2; protocol/consent.ts has the rule. */
export class Upgrade {
  readonly #committee: Committee;
  readonly #consent: Consent | undefined;
  #consents: boolean;
  #hasLeft = false;
  /** The protocol after the latest epoch of protocol 1 whose end it has worked out itself. */
  #found: { readonly epoch: number; readonly next: Protocol } | undefined;

  constructor(committee: Committee, consent: Consent | undefined) {
    this.#committee = committee;
    this.#consent = consent;
    this.#consents = consent?.isGiven() ?? false;
  }

  get consents(): boolean {
    return this.#consents;
  }

  /** Gives whether the operator has consented since it last looked. */
  noticeConsent(): boolean {
    if (this.#consents || !this.#consent?.isGiven()) return false;
    return this.#consents = true;
  }

  noteEnd(epoch: number, next: Protocol): void {
    const known = this.found(epoch);
    safetyInvariant((known ?? next) === next, "an epoch has one successor");
    this.#found = { epoch, next };
  }

  found(epoch: number): Protocol | undefined {
    return this.#found?.epoch === epoch ? this.#found.next : undefined;
  }

  /** Call it before anything is done on the strength of a seal. */
  noteSeal(seal: Certificate | undefined): void {
    if (this.#hasLeft || protocolAfter(this.#committee, seal) === 1) return;
    try {
      this.#consent?.leaveFirstRelease();
    } catch (cause) {
      throw new Halt(
        `the network runs protocol 2, and this home cannot be marked for it: ${messageOf(cause)}`,
        { cause },
      );
    }
    this.#hasLeft = true;
  }

  /**
   * The `next` of the checkpoint that closes an epoch of protocol 1. The blocks do not show it, so a
   * validator that only copied them has none, and must not guess: it might complete a false seal.
   */
  nextAfter(epoch: number, seal: Certificate | undefined): Hash | undefined {
    if (seal?.checkpoint.epoch === epoch) return seal.checkpoint.next;
    const [committee, next] = [this.#committee, this.found(epoch)];
    return next && termHash(committee, next === 2 ? upgradedTerm(committee, epoch + 1) : undefined);
  }
}
