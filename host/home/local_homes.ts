// A local network's folder, once changes have added homes to it and retired others.
import { join } from "node:path";
import { GUEST_MS } from "../../actors/change/seating.ts";
import { type Committee, formerSeatsOf, genesisOf } from "../../protocol/committee.ts";
import { keptCommittee } from "./handovers.ts";
import { homeIn, homesIn, RETIRED_FILE } from "./home.ts";
import { exists } from "./json_file.ts";

/** The newest committee that any of the homes knows of. */
export function newestIn(dir: string, committee: Committee): Committee {
  return homesIn(dir).reduce((known, index) => keptCommittee(homeIn(dir, index), known), committee);
}

/** The homes that have work to do: not those that have retired, or that members answer no more. */
export function activeIn(dir: string, newest: Committee): number[] {
  const over = formerSeatsOf(newest).filter(({ successor }) =>
    Date.now() - (successor.origin?.handover.term.timeMs ?? Infinity) > GUEST_MS
  ).map(({ number }) => number);
  const isGone = (index: number): boolean =>
    over.includes(index) || exists(join(homeIn(dir, index), "data", RETIRED_FILE));
  const founders = genesisOf(newest).numbers.filter((number) => newest.numbers.includes(number));
  // A founding member's home that is missing is a mistake, which its reader names.
  const all = new Set([...founders, ...homesIn(dir)]);
  return [...all].filter((index) => !isGone(index)).sort((a, b) => a - b);
}
