// Lies of quantity.
import { KiB, range } from "../../../protocol/bytes.ts";
import { createUnit } from "../../../protocol/dag/unit.ts";
import { weightOf } from "../../../protocol/log/transaction.ts";
import type { Message } from "../../../protocol/wire/messages.ts";
import type { Forger, Lie } from "../forgery.ts";

/** More full units than any buffer for them may hold. */
const FLOOD_UNITS = 12;

export const requestFlood: Lie = (forger) => {
  const { world, machine } = forger;
  forger.every(200, () => {
    const epoch = machine.validator?.state.journal.epoch ?? 0;
    const chains = range(world.committeeIn(epoch).size)
      .map(() => ({ length: 0, top: undefined, banned: false }));
    const summary = { height: 0, chains, alerts: [], wantedSecrets: [], minAgeMs: 0 };
    const requests = range(3).flatMap((i): Message[] => [
      world.inEpoch(epoch, { type: "summary", summary }),
      { type: "wantBlocks", height: 0, single: false },
      { type: "wantShare", subject: { kind: "timed", number: 1e6 + i } },
      { type: "recall", nonce: world.random.bytes(16) },
    ]);
    forger.say(world.random.pick(world.machines), ...requests);
  });
};

/** Orders transactions of its own, so that the duplicate window turns within about a second. */
export const turnsWindow: Lie = (forger) => {
  const { machine, world: { committee } } = forger;
  // A unit that ends an epoch by itself is a known way to censor, so it stays below that.
  const count = Math.min(
    64,
    Math.floor(0.8 * committee.epochBytes / weightOf(forger.filler(1, 0))),
  );
  forger.every(150, () => {
    if (forger.resting || machine.validator?.state.pool.count !== 0) return;
    machine.validator.submit({ payload: forger.filler(count, 0) }).catch(() => {});
  });
};

/** Keeps every honest validator's units full, with forwards whose ids pick that validator. */
export const stuffsForwards: Lie = (forger) => {
  const { world, machine } = forger;
  const { committee } = world;
  const proposers = range(committee.size).filter((index) => index !== machine.index);
  forger.every(100, () => {
    for (const to of forger.resting ? [] : proposers) {
      const state = world.machines[to]!.validator?.state;
      if (!state?.currentEpoch || !state.pool.hasQuota(machine.index)) continue;
      const payloads = range(3 * proposers.length).map(() => forger.filler(1, 32 * KiB).bytes);
      for (const payload of payloads) {
        const pick = parseInt(committee.crypto.hash([payload]).slice(-4), 16);
        if (proposers[pick % proposers.length] !== to) continue;
        forger.say(world.machines[to]!, { type: "forward", since: state.log.length, payload });
      }
    }
  });
};

/** Forwards the largest transactions to one validator, beyond its quota there. */
export const overrunsQuota: Lie = (forger) => {
  const { world } = forger;
  const victim = world.random.pick(world.honest);
  let volleys = world.random.pick([1, 2, 4]);
  forger.every(150, () => {
    const since = victim.validator?.state.currentEpoch && victim.validator.length;
    if (forger.resting || since === undefined || volleys-- <= 0) return;
    for (let i = 0; i < 6; i++) {
      forger.say(victim, { type: "forward", since, payload: forger.filler(1, 256 * KiB).bytes });
    }
  });
};

/** Full units from a round on, with parents that do not exist. */
function orphans(forger: Forger, epoch: number, firstRound: number): Message[] {
  const { committee } = forger.world;
  const payload = forger.filler(2, 255 * KiB).bytes;
  return range(FLOOD_UNITS).map((i) => {
    const round = firstRound + i;
    const parents = range(committee.size)
      .map((creator) => ({ creator, round: round - 1, hash: committee.hash }));
    const draft = { epoch, round, parents, share: undefined, payload };
    const unit = createUnit(forger.world.committeeIn(epoch), forger.signer, draft);
    const message = { type: "unit", unit, parents: undefined, delivery: undefined } as const;
    return forger.world.inEpoch(epoch, message);
  });
}

/** Fills one validator's waiting room, or its store for the next epoch's messages. */
export const fillsRooms: Lie = (forger) => {
  const { world, machine } = forger;
  const victim = world.random.pick(world.honest);
  let volleys = 2;
  forger.every(world.random.between(10, 300), () => {
    const currentEpoch = victim.validator?.state.currentEpoch;
    if (!currentEpoch || volleys-- <= 0) return;
    const messages = volleys === 0
      ? orphans(forger, currentEpoch.epoch, currentEpoch.store.dag.chainLength(machine.index) + 2)
      : orphans(forger, currentEpoch.epoch + 1, 1);
    for (const message of messages) forger.say(victim, message);
  });
};
