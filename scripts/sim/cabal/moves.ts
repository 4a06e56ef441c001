// What liars that work together can do to an epoch. A move yields the times for which it waits.
import { shardsOf } from "../../../protocol/broadcast/shards.ts";
import { range } from "../../../protocol/bytes.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec, forkProofOf } from "../../../protocol/dag/fork.ts";
import { createUnit, type VerifiedUnit } from "../../../protocol/dag/unit.ts";
import { encodeMessage } from "../../../protocol/wire/envelope.ts";
import { type EpochMessage, MAX_WANTED } from "../../../protocol/wire/messages.ts";
import type { Accidents } from "../accidents.ts";
import type { Forger } from "../forgery.ts";
import type { Machine, World } from "../world.ts";
import { type Archive, type Face, fits, type Known } from "./archive.ts";

export type Waits = Generator<number, void>;

const POLL_MS = 20;

export function* until(condition: () => boolean, limitMs: number): Waits {
  for (let waitedMs = 0; waitedMs < limitMs && !condition(); waitedMs += POLL_MS) yield POLL_MS;
}

export class Moves {
  readonly #world: World;
  /** Forged units that nobody is ever given. */
  readonly #withheld = new Set<Known>();

  constructor(
    readonly archive: Archive,
    readonly liars: readonly Forger[],
    readonly accidents: Accidents,
  ) {
    this.#world = archive.world;
  }

  /**
   * Plays a face to some validators, round by round, while the others get only what is free of it.
   * One may be left in the dark, get it all at once, and die of it.
   */
  *perform(face: Face): Waits {
    const { random, honest, committee } = this.#world;
    const careless = random.chance(0.15);
    const open = random.shuffled(honest).filter((it) => careless || this.#knowsOnly(it, face));
    const dark = open.length === honest.length && random.chance(0.7) ? open.pop() : undefined;
    const audience = new Set(
      open.slice(0, random.pick([1, open.length, random.below(open.length) + 1])),
    );
    for (let steps = random.pick([2, 5, 8, 8]); steps > 0; steps--) {
      this.archive.learn();
      this.archive.grow(face);
      for (const to of honest) {
        const late = random.chance(0.15) ? random.below(committee.size) : undefined;
        if (to !== dark) this.#show(to, audience.has(to) ? face : undefined, late);
      }
      yield this.#stepMs();
    }
    if (!dark) return;
    this.archive.learn();
    this.archive.grow(face);
    if (random.chance(0.8)) this.accidents.crash(dark, 0, 1);
    this.#show(dark, face);
    yield POLL_MS;
    yield* until(() => !!dark.validator?.state.currentEpoch, 3000);
  }

  /**
   * A liar raises an alert against one of the face's makers, and commits to that chain. Some get
   * the links down from its top. The top itself, or the bottom, may never come.
   */
  *confess(face: Face): Waits {
    const { random, honest, committee } = this.#world;
    const { archive } = this;
    archive.learn();
    for (let rounds = face.firstRound; rounds < this.#height() + 2; rounds++) archive.grow(face);
    const [forker, chain] = random.pick([...face.chains]);
    const top = chain.at(-1);
    if (!top) return;
    const sender = random.pick(this.liars);
    const proof = forkProofOf(this.#root(forker), this.#root(forker));
    const value = encode(alertCodec, { proof, top: { round: top.round, hash: top.hash } });
    const shards = shardsOf(committee, value);
    const [slot, index] = [forker.machine.index, sender.machine.index];
    const instance = { kind: "alert", sender: index, slot } as const;
    for (const to of honest) {
      const step = { type: "propose", shard: shards[to.index]! } as const;
      this.#tell(to, [{ type: "fork", proof }, { type: "broadcast", instance, step }], sender);
    }
    yield* until(
      () => honest.every((it) => archive.epochOf(it)?.store.forks.alertBy(index, slot)),
      3000,
    );
    for (const known of random.pick([[top], [top], [chain[0]!], []])) this.#withheld.add(known);
    const links = chain.toReversed().slice(0, MAX_WANTED).map(({ unit: { header }, parents }) => ({
      header,
      parents: parents.map(({ hash }) => hash),
    }));
    const favoured = random.shuffled(honest).slice(0, random.pick([1, 1, 2, honest.length]));
    for (const to of favoured) this.#tell(to, [{ type: "links", links }], sender);
    yield POLL_MS;
    for (const to of favoured) this.#show(to, face);
    yield this.#stepMs();
  }

  /** Every liar claims a great height to some validators, so that one honest claim makes f+1. */
  *boast(): Waits {
    const { random, honest, committee } = this.#world;
    const chains = range(committee.size).map(() => ({ length: 1e3, top: undefined, banned: true }));
    const summary = { height: 1e3, chains, alerts: [], wantedSecrets: [], minAgeMs: 0 };
    for (const to of honest.filter(() => random.chance(0.5))) {
      for (const liar of this.liars) this.#tell(to, [{ type: "summary", summary }], liar);
    }
    // Long enough for honest validators to gossip their own heights.
    yield 600;
    // A height above a validator's own units is the least likely to be on its disk.
    const leadOf = (machine: Machine): number => {
      const dag = this.archive.epochOf(machine)?.store.dag;
      return dag ? dag.height - dag.chainLength(machine.index) : -Infinity;
    };
    this.accidents.crash(random.shuffled(honest).sort((a, b) => leadOf(b) - leadOf(a))[0]!, 0, 1);
    yield POLL_MS;
  }

  /** Long enough for a creator to give up on a unit that it waits for. */
  #stepMs(): number {
    return 5 +
      Math.max(...this.#world.honest.map((it) => it.validator?.state.pace.patienceMs ?? 0));
  }

  #height(): number {
    const epochs = this.#world.honest.map((machine) => this.archive.epochOf(machine));
    return Math.max(...epochs.map((currentEpoch) => currentEpoch?.store.dag.height ?? 0));
  }

  #knowsOnly(machine: Machine, face: Face): boolean {
    this.archive.learn();
    const units = this.archive.epochOf(machine)?.store.dag.units ?? [];
    return units.every(({ hash }) => fits(this.archive.units.get(hash)!, face));
  }

  #root(forger: Forger): VerifiedUnit {
    const { bytes: payload } = forger.filler(1, 0);
    const draft = { epoch: this.archive.epoch, round: 0, parents: [], share: undefined, payload };
    return createUnit(this.#world.committeeIn(draft.epoch), forger.signer, draft);
  }

  /** Hands over all that fits a face, whoever made it, but for one creator's that are late. */
  #show(to: Machine, face: Face | undefined, late?: number): void {
    const currentEpoch = this.archive.epochOf(to);
    if (!currentEpoch) return;
    const shown = [...this.archive.units.values()].filter((known) =>
      fits(known, face) && !this.#withheld.has(known) && known.creator !== late &&
      !currentEpoch.store.dag.get(known.hash) && !currentEpoch.waiting.get(known.hash)
    );
    for (const { unit, parents } of shown) {
      const hashes = parents.map(({ hash }) => hash);
      this.#tell(to, [{ type: "unit", unit, parents: hashes, delivery: undefined }]);
    }
  }

  /** It arrives at once, whatever the weather. */
  #tell(to: Machine, messages: readonly EpochMessage[], liar: Forger = this.liars[0]!): void {
    const { epoch } = this.archive;
    const body = messages.map((message) => encodeMessage(this.#world.inEpoch(epoch, message)));
    to.listener?.message(liar.machine.index, liar.seal(body));
  }
}
