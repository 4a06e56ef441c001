import { range } from "../../../protocol/bytes.ts";
import { forkerOf } from "../../../protocol/dag/fork.ts";
import { type ChainSummary, MAX_WANTED, type Summary } from "../../../protocol/wire/messages.ts";
import type { RepairInput } from "./input.ts";

/**
 * With `withWaiting`, units that wait for their parents count as held, so that nobody sends them
 * again. They may be a liar's, and stand in the place of units that others build on.
 */
function chainOf(
  { store: { dag, forks }, waiting }: RepairInput,
  creator: number,
  withWaiting: boolean,
): ChainSummary {
  let length = dag.chainLength(creator);
  let top = dag.top(creator)?.hash;
  for (let held; withWaiting && (held = waiting.at({ creator, round: length })); length++) {
    top = held.unit.hash;
  }
  return { length, top, banned: forks.bans.has(creator) };
}

export function summaryOf(shared: RepairInput, minAgeMs: number, withWaiting: boolean): Summary {
  const { dag, forks } = shared.store;
  return {
    height: shared.store.claimHeight(),
    chains: range(dag.size).map((creator) => chainOf(shared, creator, withWaiting)),
    alerts: forks.alerts.map(({ sender, alert }) => ({ sender, forker: forkerOf(alert.proof) })),
    wantedSecrets: [...shared.voting.wanted.values()].slice(0, MAX_WANTED),
    minAgeMs: Math.round(minAgeMs),
  };
}
