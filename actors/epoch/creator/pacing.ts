// When to create a unit that could be created now. These rules change speed and nothing else.
import type { CreatorInput } from "./input.ts";

/** Beyond this many rounds above the open head, units are empty and come ever more slowly. */
const FAR_ROUNDS = 24;
const MAX_DELAY_MS = 2000;

export function isFarAboveHeads({ voting: { ordering } }: CreatorInput, round: number): boolean {
  return round - ordering.round > FAR_ROUNDS;
}

/**
 * A head needs no coin if the next round builds on the default creator's unit. Who that is follows
 * from heads that are not known yet, so this supposes that each default creator's unit will win.
 */
function lacksLikelyHead(
  { store: { dag, forks }, voting: { ordering }, peers, epoch }: CreatorInput,
  round: number,
): boolean {
  if (round < ordering.round) return false;
  let creator = ordering.defaultCreator(ordering.round)!;
  for (let below = ordering.round; below < round; below++) {
    const head = dag.variants({ creator, round: below })[0] ?? dag.round(below)[0];
    creator = ordering.defaultCreator(below + 1, head)!;
  }
  return dag.chainLength(creator) <= round && !forks.bans.has(creator) &&
    peers.isActive(creator, epoch);
}

export function isWorthWaiting(shared: CreatorInput, round: number): boolean {
  const { store: { dag }, rules, voting: { wanted }, peers } = shared;
  // The unit would only wait in the link's queue.
  if (peers.room <= 0) return true;
  // A validator that is behind only catches up.
  if (round === 0 || dag.height > round) return false;
  if (isFarAboveHeads(shared, round)) return true;
  // More rounds are no use to a voter that is still working out the secrets of earlier ones.
  if (wanted.size > 0 && [...wanted.values()].every((secret) => secret.round < round)) return true;
  return rules.hasDefaultCreator && lacksLikelyHead(shared, round - 1);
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
