// Which protocol follows each epoch. The rule is stated again here, so that a changed one shows.
import type { EpochState } from "../../../actors/epoch/state.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import type { Hash } from "../../../protocol/bytes.ts";
import type { Protocol } from "../../../protocol/committee.ts";
import { holdsConsent } from "../../../protocol/consent.ts";
import type { Checkpoint } from "../../../protocol/log/certificate.ts";
import { termHash, upgradedTerm } from "../../../protocol/term.ts";
import type { Machine, World } from "../world.ts";
import type { Handovers } from "./handovers.ts";

/** Holds seals, and the signatures that lead to them, against the consents that were ordered. */
export class Succession {
  /** For each epoch of protocol 1 that was ordered to its end, how many consents that took in. */
  readonly #consents = new Map<number, number>();
  readonly #sealed = new Map<number, Hash>();
  /** Epochs in which somebody froze. There the order may be given up, with its consents. */
  readonly #frozen = new Set<number>();
  /** The first epoch of protocol 2. */
  #upgradedEpoch: number;

  constructor(
    readonly world: World,
    readonly handovers: Handovers,
    readonly fail: (message: string) => void,
  ) {
    const { protocol, firstEpoch } = world.committee;
    this.#upgradedEpoch = protocol === 2 ? firstEpoch : Infinity;
  }

  protocolOf(epoch: number): Protocol {
    return epoch >= this.#upgradedEpoch ? 2 : 1;
  }

  wasFrozen(epoch: number): boolean {
    return this.#frozen.has(epoch);
  }

  /** Lets go of the seals that only disks held that are now lost. */
  forgetFrom(epoch: number): void {
    for (const sealed of this.#sealed.keys()) if (sealed >= epoch) this.#sealed.delete(sealed);
    if (this.world.committee.protocol === 1 && this.#upgradedEpoch > epoch) {
      this.#upgradedEpoch = Infinity;
    }
  }

  /** For each new state of an honest validator. */
  follow(machine: Machine, state: ValidatorState): void {
    const { ledger, journal } = state;
    const [append, sign] = [ledger.append.bind(ledger), ledger.sign.bind(ledger)];
    ledger.append = (batch) => {
      if (batch.closing && state.currentEpoch) this.#count(state.currentEpoch);
      return append(batch);
    };
    ledger.sign = (blocks) => {
      const signed = sign(blocks);
      if (journal.isFrozen) this.#frozen.add(journal.epoch).add(state.log.last?.epoch ?? 0);
      if (signed?.checkpoint.closing && !machine.straggles) {
        this.#checkNext(`validator ${machine.index} signs`, signed.checkpoint);
      }
      this.#checkSeal(machine, state);
      return signed;
    };
  }

  /** After a burst. */
  check(machine: Machine, state: ValidatorState): void {
    const { journal, currentEpoch } = state;
    if (journal.isFrozen) this.#frozen.add(journal.epoch);
    this.#checkSeal(machine, state);
    if (!currentEpoch || machine.straggles) return;
    const { epoch, committee: { protocol } } = currentEpoch;
    if (protocol === this.protocolOf(epoch)) return;
    this.fail(`validator ${machine.index} runs epoch ${epoch} under protocol ${protocol}`);
  }

  #count({ epoch, committee, store: { dag }, voting: { ordering } }: EpochState): void {
    if (committee.protocol > 1) return;
    const units = dag.round(0).filter((it) => holdsConsent(it.header) && ordering.isOrdered(it));
    this.#consents.set(epoch, new Set(units.map(({ creator }) => creator)).size);
  }

  #checkSeal(machine: Machine, { finality: { seal } }: ValidatorState): void {
    if (!seal) return;
    const { epoch, next } = seal.checkpoint;
    const upgrades = next !== this.world.committee.hash;
    if (upgrades && !machine.straggles && !machine.hasLeftFirstRelease) {
      this.fail(`validator ${machine.index} holds a seal of protocol 2, and its home is unmarked`);
    }
    const known = this.#sealed.get(epoch);
    if (known === next) return;
    if (known) this.fail(`epoch ${epoch} has two seals that differ in what comes next`);
    this.#checkNext("a seal has", seal.checkpoint);
    this.#sealed.set(epoch, next);
    if (upgrades) this.#upgradedEpoch = Math.min(this.#upgradedEpoch, epoch + 1);
  }

  #checkNext(who: string, { epoch, next }: Checkpoint): void {
    const { committee } = this.world;
    const consents = this.#consents.get(epoch) ?? 0;
    const upgraded = termHash(
      committee,
      upgradedTerm(committee, Math.min(this.#upgradedEpoch, epoch + 1)),
    );
    const terms = this.handovers.successorsOf(epoch)
      .map((term) => term.ordinal > 0 ? termHash(committee, term) : upgraded);
    const allowed = this.protocolOf(epoch) === 2
      ? terms.length > 0 ? terms : [upgraded]
      : consents < committee.quorum
      ? [committee.hash]
      : [upgraded, ...this.wasFrozen(epoch) ? [committee.hash] : []];
    // A single validator that restarts without its seal is a quorum by itself.
    if (committee.size === 1 && this.protocolOf(epoch) === 1 && this.world.machines[0]!.consents) {
      allowed.push(upgraded);
    }
    if (allowed.includes(next)) return;
    this.fail(`${who} the wrong successor for epoch ${epoch}, which ordered ${consents} consents`);
  }
}
