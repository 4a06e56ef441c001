// Lies about a liar's own units, and about other liars'.
import { shardsOf } from "../../../protocol/broadcast/shards.ts";
import { toHex } from "../../../protocol/bytes.ts";
import { encode } from "../../../protocol/codec.ts";
import { alertCodec, forkProofOf } from "../../../protocol/dag/fork.ts";
import type { EpochMessage, Message } from "../../../protocol/wire/messages.ts";
import { CrashingDisk } from "../crashing_disk.ts";
import type { Lie } from "../forgery.ts";

/** Two processes with one key, each heard by its own half of the committee. */
export const twins: Lie = ({ world, machine }) => {
  const twin = { ...machine, disk: new CrashingDisk() };
  const half = new Set(world.machines.filter(() => world.random.chance(0.5)).map((it) => it.index));
  world.machines.push(twin);
  machine.tamper = (to, envelope) => half.has(to.index) ? [envelope] : [];
  twin.tamper = (to, envelope) => half.has(to.index) ? [] : [envelope];
  // Left to itself a twin would notice the other, and observe.
  world.onStart.push((started, validator) => {
    if (started.index !== machine.index) return;
    validator.state.journal.observeUntil = validator.state.twins.hearElder = () => {};
  });
};

export const forks: Lie = (forger) => {
  const { world: { random, committee }, machine } = forger;
  const [firstRound, variants] = [random.below(6), random.pick([2, 2, committee.size])];
  forger.world.onStart.push((started, validator) => {
    if (started === machine) validator.state.journal.observeUntil = () => {};
  });
  forger.rewriteInEpoch((message, to, epoch) => {
    if (message.type !== "unit" || message.delivery) return [message];
    const { creator, round } = message.unit.header;
    const number = to.index % variants;
    return creator === forger.rankIn(epoch) && round >= firstRound && number > 0
      ? [{ ...message, unit: forger.variant(message.unit, number) }]
      : [message];
  });
};

/**
 * Keeps one validator waiting with units whose parents do not exist, while the others build on its
 * real unit of that round. Then it makes no more, so that nobody meets both.
 */
export const decoys: Lie = (forger) => {
  const { world: { random, machines, committee } } = forger;
  const victim = random.pick(machines.filter((it) => it.honest));
  const lastRound = 1 + random.below(3);
  let shown: Message[] = [];
  let shownEpoch = -1;
  forger.rewriteInEpoch((message, to, epoch) => {
    if (message.type !== "unit" || message.delivery) return [message];
    const { creator, round } = message.unit.header;
    if (creator !== forger.rankIn(epoch) || round < lastRound) return [message];
    if (round === lastRound) {
      shownEpoch = epoch;
      shown = [round, round + 1].map((round) => {
        const unit = forger.altered(message.unit, { round, controlHash: committee.hash });
        return forger.world.inEpoch(epoch, { ...message, unit, parents: undefined });
      });
      if (to !== victim) return [message];
      forger.say(victim, ...shown);
    }
    return [];
  });
  forger.every(20, () => {
    const currentEpoch = victim.validator?.state.currentEpoch;
    const creator = forger.rankIn(shownEpoch);
    if (currentEpoch?.epoch !== shownEpoch || currentEpoch.store.forks.bans.has(creator)) return;
    const isHeld = (round: number): unknown => currentEpoch.waiting.at({ creator, round });
    if (!isHeld(lastRound) || !isHeld(lastRound + 1)) forger.say(victim, ...shown);
  });
};

/** Sends ever new variants of its old units, long after it is banned. */
export const forkSpam: Lie = (forger) => {
  const { world, machine } = forger;
  let number = 0;
  forger.every(40, () => {
    const currentEpoch = machine.validator?.state.currentEpoch;
    const unit = currentEpoch?.mode === "quick"
      ? currentEpoch.store.dag.top(currentEpoch.me, 1)
      : undefined;
    if (!currentEpoch || !unit || number > 40 * world.committee.size) return;
    const variant = forger.variant(currentEpoch.store.whole(unit), ++number);
    const message = { type: "unit", unit: variant, parents: [], delivery: undefined } as const;
    for (const to of world.machines) {
      forger.say(to, world.inEpoch(currentEpoch.epoch, message));
    }
  });
};

/** Accuses the honest, and gives each validator another commitment, some to invented chains. */
export const falseAlerts: Lie = (forger) => {
  const { world, machine } = forger;
  const { random } = world;
  const tops = [random.pick([1, 3, 1e9]), 2].map((round) => ({
    round,
    hash: toHex(random.bytes(32)),
  }));
  const equivocates = random.chance(0.5);
  forger.rewriteInEpoch((message, to, epoch) => {
    if (message.type !== "broadcast" || message.instance.kind !== "alert") return [message];
    const { instance, step } = message;
    const proof = machine.validator?.state.currentEpoch?.store.forks.bans.get(instance.slot)?.proof;
    if (instance.sender !== forger.rankIn(epoch) || !("shard" in step) || !proof) return [message];
    const value = encode(alertCodec, { proof, top: tops[equivocates ? to.index % 2 : 0] });
    const holder = world.rankIn(epoch, step.type === "propose" ? to : machine);
    const shard = shardsOf(world.committeeIn(epoch), value)[holder];
    return shard ? [{ ...message, step: { ...step, shard } }] : [];
  });
  forger.every(300, () => {
    const currentEpoch = machine.validator?.state.currentEpoch;
    const rank = currentEpoch ? world.rankIn(currentEpoch.epoch, random.pick(world.honest)) : -1;
    const victim = rank < 0 ? undefined : currentEpoch?.store.dag.top(rank);
    if (!currentEpoch || !victim) return;
    const other = random.pick([
      victim,
      victim.parents[0] ?? victim,
      forger.variant(currentEpoch.store.whole(victim), 1),
    ]);
    const proof = forkProofOf(victim, other);
    const delivery = { root: victim.hash, commits: [] };
    const message = random.pick<EpochMessage>([
      { type: "fork", proof },
      { type: "alert", sender: currentEpoch.me, alert: { proof, top: undefined }, delivery },
    ]);
    forger.say(random.pick(world.machines), world.inEpoch(currentEpoch.epoch, message));
  });
};
