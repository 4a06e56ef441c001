// An adversary that owns the network and reads every DAG. It hides the default creator's unit from
// part of the committee, and then feeds each validator parents that keep the votes split.
import type { Unit } from "../../actors/epoch/store.ts";
import { Election } from "../../protocol/dag/election.ts";
import type { Slot } from "../../protocol/dag/unit.ts";
import { messagesIn } from "./forgery.ts";
import type { Carrier, Machine, World } from "./world.ts";

/** It may delay without bound but not for ever, or there would be nothing to show. */
const MAX_HOLD_MS = 3000;
const POLL_MS = 10;

function slotsIn(envelope: Uint8Array): (Slot & { epoch: number })[] {
  return messagesIn(envelope).flatMap((outer) => {
    if (outer.type !== "epoch") return [];
    const { epoch, message } = outer;
    if (message.type === "unit") return [message.unit.header];
    return message.type === "broadcast" && message.step.type === "commit" &&
        message.instance.kind === "unit"
      ? [{ epoch, creator: message.instance.sender, round: message.instance.slot }]
      : [];
  });
}

export function hostileScheduler(world: World, carrier: Carrier): Carrier {
  const { clock, random } = world;
  /** For each receiver, epoch and round, whether each creator's unit is held back. */
  const verdicts = new Map<string, Map<number, boolean>>();

  /** A unit's vote on the candidate that the sender's own voter is likely to be waiting for. */
  function voteOf(from: Machine, slot: Slot): 0 | 1 | undefined {
    const ordering = from.validator?.state.currentEpoch?.voting.ordering;
    if (!ordering) return undefined;
    const { dag } = ordering.electorate;
    const units = dag.round(ordering.round);
    const first = ordering.defaultCreator(ordering.round);
    const candidate = units.find((unit) => unit.creator === first) ?? units[0];
    if (!candidate) return undefined;
    const election = new Election<Unit>(
      { ...ordering.electorate, secret: () => undefined },
      candidate,
    );
    election.decide();
    return election.votes.get(dag.variants(slot)[0]!);
  }

  function isHeld(from: Machine, to: Machine, slot: Slot & { epoch: number }): boolean {
    const key = `${to.index} ${slot.epoch} ${slot.round}`;
    const known = verdicts.get(key) ?? new Map<number, boolean>();
    if (!known.has(slot.creator)) {
      const [{ f, size }, rank] = [world.committeeIn(slot.epoch), world.rankIn(slot.epoch, to)];
      const isDefault = slot.creator === slot.round % size;
      const spare = f - [...known.values()].filter(Boolean).length -
        (known.has(slot.round % size) ? 0 : 1);
      const vote = voteOf(from, slot);
      const held = isDefault
        ? random.chance(0.7)
        : spare > 0 && (vote === undefined ? random.chance(0.5) : vote === rank % 2);
      verdicts.set(key, known.set(slot.creator, held && slot.creator !== rank));
    }
    return known.get(slot.creator)!;
  }

  function hasMovedOn({ validator }: Machine, slot: Slot & { epoch: number }): boolean {
    const currentEpoch = validator?.state.currentEpoch;
    return currentEpoch?.epoch !== slot.epoch ||
      currentEpoch.store.dag.chainLength(currentEpoch.me) > slot.round + 1;
  }

  return (from, to, envelope, deliver) => {
    const held = slotsIn(envelope).filter((slot) => isHeld(from, to, slot));
    const endMs = clock.elapsedMs() + MAX_HOLD_MS;
    const poll = (): void => {
      if (clock.elapsedMs() >= endMs || held.every((slot) => hasMovedOn(to, slot))) {
        carrier(from, to, envelope, deliver);
      } else clock.setTimeout(poll, POLL_MS);
    };
    poll();
  };
}
