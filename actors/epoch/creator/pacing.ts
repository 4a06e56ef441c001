// When to create a unit that could be created now. These rules change speed and nothing else.
import { laterOf, timeBelow } from "../../../protocol/time.ts";
import type { Unit } from "../store.ts";
import type { CreatorInput } from "./input.ts";

/** Beyond this many rounds above the open head, units are empty and come ever more slowly. */
const FAR_ROUNDS = 24;
const MAX_DELAY_MS = 2000;
/** Parents this much older than the link's lag explains are from before a pause. */
const STALE_MS = 1000;

export function isFarAboveHeads({ voting: { ordering } }: CreatorInput, round: number): boolean {
  return round - ordering.round > FAR_ROUNDS;
}

/**
 * Who a round's default creator is follows from heads that are not known yet, so this supposes that
 * each default creator's unit will win. There is none if that validator will make no unit.
 */
function likelyHeadCreator(shared: CreatorInput, round: number): number | undefined {
  const { store: { dag, forks }, voting: { ordering }, peers, me, epoch } = shared;
  let creator = ordering.defaultCreator(ordering.round);
  for (let below = ordering.round; creator !== undefined && below < round; below++) {
    const head = dag.variants({ creator, round: below })[0] ?? dag.round(below)[0];
    creator = ordering.defaultCreator(below + 1, head);
  }
  if (creator === undefined || forks.bans.has(creator)) return undefined;
  return creator === me || peers.isActive(creator, epoch) ? creator : undefined;
}

/** A head needs no coin if the next round builds on the default creator's unit. */
function lacksLikelyHead(shared: CreatorInput, round: number): boolean {
  if (round < shared.voting.ordering.round) return false;
  const creator = likelyHeadCreator(shared, round);
  return creator !== undefined && shared.store.dag.chainLength(creator) <= round;
}

/**
 * Whether a unit would give its own transactions an old time, were it to become its round's head. The
 * next unit then takes them, and a later head with fresh parents orders it.
 */
export function isWorthLeavingEmpty(
  shared: CreatorInput,
  round: number,
  parents: readonly Unit[],
): boolean {
  const { committee, epoch, voting, peers, pace, ledger, log, pool, clock, me } = shared;
  if (committee.protocol === 1 || round < voting.ordering.round) return false;
  const timeMs = laterOf(log.timeMs, timeBelow(committee.f, round, parents));
  const ageMs = clock.nowMs() - (timeMs ?? -Infinity);
  if (ageMs <= STALE_MS + 2 * peers.quorumLagMs) return false;
  // Once is enough: with a clock that runs ahead, all parents look old.
  if (pace.leftEmpty.epoch === epoch && pace.leftEmpty.round === round - 1) return false;
  const creator = likelyHeadCreator(shared, round);
  if (creator !== undefined) return creator === me;
  // Were all to do so in every short epoch, only the last head's creator would be ordered.
  const { atMs } = pace.leftEmpty;
  return ledger.ownOrderedMs >= atMs || pool.oldestMs > atMs;
}

export function isWorthWaiting(shared: CreatorInput, round: number): boolean {
  const { store: { dag }, voting: { wanted }, peers } = shared;
  // The unit would only wait in the link's queue.
  if (peers.room <= 0) return true;
  // A validator that is behind only catches up.
  if (round === 0 || dag.height > round) return false;
  if (isFarAboveHeads(shared, round)) return true;
  // More rounds are no use to a voter that is still working out the secrets of earlier ones.
  if (wanted.size > 0 && [...wanted.values()].every((secret) => secret.round < round)) return true;
  return lacksLikelyHead(shared, round - 1);
}

/** The longest that `isWorthWaiting` may hold a unit back. */
export function delayMs(
  { peers, pace, voting: { ordering } }: CreatorInput,
  round: number,
): number {
  if (peers.room <= 0) return MAX_DELAY_MS;
  const excess = Math.max(0, round - ordering.round - FAR_ROUNDS);
  return Math.min(MAX_DELAY_MS, pace.patienceMs * 1.25 ** excess);
}
