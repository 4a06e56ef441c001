// What the liars know of one epoch: every honest unit, and the chains that they forge together.
import type { EpochState } from "../../../actors/epoch/state.ts";
import { type Hash, KiB } from "../../../protocol/bytes.ts";
import type { Slot, UncheckedUnit } from "../../../protocol/dag/unit.ts";
import { createUnit } from "../../../protocol/dag/unit.ts";
import { PowerCut } from "../crashing_disk.ts";
import type { Forger } from "../forgery.ts";
import type { Machine, World } from "../world.ts";

export interface Known extends Slot {
  readonly hash: Hash;
  readonly parents: readonly Known[];
  readonly unit: UncheckedUnit;
  /** The faces that it belongs to or builds on. Whoever sees two has a proof of a fork. */
  readonly faces: ReadonlySet<Face>;
}

/** One version of events: a chain for each of some liars, which build on one another. */
export interface Face {
  readonly chains: ReadonlyMap<Forger, Known[]>;
  /** The round at which the chains leave those that the liars made honestly. */
  readonly firstRound: number;
  readonly full: boolean;
}

export function fits(known: Known, face: Face | undefined): boolean {
  return [...known.faces].every((it) => it === face);
}

export class Archive {
  /** Parents come before children. */
  readonly units: Map<Hash, Known> = new Map();

  constructor(readonly world: World, readonly epoch: number) {}

  epochOf({ validator }: Machine): EpochState | undefined {
    const currentEpoch = validator?.state.currentEpoch;
    return currentEpoch?.epoch === this.epoch ? currentEpoch : undefined;
  }

  /** The liars own the network, so they know a unit once it is sent: between bursts, that is all. */
  learn(): void {
    for (const machine of this.world.honest) {
      const store = this.epochOf(machine)?.store;
      try {
        for (const unit of store?.dag.units ?? []) {
          if (this.units.has(unit.hash)) continue;
          const parents = unit.parents.map(({ hash }) => this.units.get(hash)!);
          this.#add(unit.hash, store!.whole(unit), parents);
        }
      } catch (error) {
        // Reading a journal back writes its buffer, and the power may be due to fail there.
        if (!(error instanceof Error && error.cause instanceof PowerCut)) throw error;
      }
    }
  }

  /** Adds a unit to each chain that has a quorum to build on. */
  grow(face: Face): void {
    const { committee, random } = this.world;
    for (const [forger, chain] of face.chains) {
      const { index } = forger.machine;
      const round = face.firstRound + chain.length;
      const below = new Map<number, Known>();
      for (const known of this.units.values()) {
        if (known.round === round - 1 && fits(known, face)) below.set(known.creator, known);
      }
      const own = chain.at(-1) ?? below.get(index);
      if (round > 0 && (!own || below.size < committee.quorum)) continue;
      // With a bare quorum it can choose its vote.
      const others = random.shuffled([...below.values()].filter((it) => it.creator !== index))
        .slice(0, random.chance(0.3) ? committee.quorum - 1 : undefined);
      const parents = (own ? [own, ...others] : []).sort((a, b) => a.creator - b.creator);
      const { bytes: payload } = face.full ? forger.filler(2, 255 * KiB) : forger.filler(1, 0);
      const draft = { epoch: this.epoch, round, parents, share: undefined, payload };
      const unit = createUnit(forger.world.committeeIn(draft.epoch), forger.signer, draft);
      chain.push(this.#add(unit.hash, unit, parents, face));
    }
  }

  #add(hash: Hash, unit: UncheckedUnit, parents: readonly Known[], face?: Face): Known {
    const faces = new Set([...face ? [face] : [], ...parents.flatMap((it) => [...it.faces])]);
    const { creator, round } = unit.header;
    const known = { hash, creator, round, parents, unit, faces };
    this.units.set(hash, known);
    return known;
  }
}
