import type { DagView, ForkView, Provenance, UnitView } from "../../inspector/model.ts";
import { type Hash, range } from "../../protocol/bytes.ts";
import { byHash, closure } from "../../protocol/dag/dag.ts";
import type { Origin } from "../../protocol/log/block.ts";
import type { Epoch, ShownUnit } from "./epochs.ts";

const MAX_UNITS = 768;

export function shortHash(hash: Hash): string {
  return hash.slice(0, 12);
}

export function nameOf(
  { members }: Epoch,
  { hash, creator, round }: ShownUnit,
): Pick<UnitView, "id" | "creator" | "round"> {
  return { id: shortHash(hash), creator: members[creator]!, round };
}

/** The round of the head that ordered each unit of rounds `from` to `to`. */
function batchesOf(
  { ordering }: Epoch,
  from: number,
  to: number,
  units: ShownUnit[],
): Map<ShownUnit, number> {
  const batches = new Map<ShownUnit, number>();
  let left = units.filter((unit) => ordering.isOrdered(unit)).length;
  for (const head of ordering.heads.slice(Math.max(0, from - ordering.firstRound))) {
    if (left === 0) break;
    for (const unit of closure([head], (unit) => unit.round < from || batches.has(unit))) {
      batches.set(unit, head.round);
      if (unit.round <= to) left--;
    }
  }
  return batches;
}

function unitsOf({ electorate: { dag } }: Epoch, from: number, to: number): ShownUnit[] {
  return range(Math.max(0, to - from + 1)).flatMap((i) => dag.round(from + i));
}

/** Up to `rounds` rounds, ending at `last` or at the top. */
export function dagView(
  epoch: Epoch,
  rounds: number,
  last: number | undefined,
  forks: readonly ForkView[],
): DagView {
  const { electorate: { dag }, ordering } = epoch;
  const span = Math.max(1, Math.min(rounds, Math.floor(MAX_UNITS / dag.size)));
  const to = Math.min(Math.max(last ?? Infinity, span - 1), dag.height);
  const from = Math.max(0, to - span + 1);
  const units = unitsOf(epoch, from, to);
  const indices = new Map(units.map((unit, index) => [unit, index]));
  const batches = batchesOf(epoch, from, to, units);
  return {
    epoch: epoch.number,
    members: epoch.members,
    height: dag.height,
    from,
    to,
    openRound: ordering.round,
    forks: forks.filter((fork) => fork.epoch === epoch.number),
    units: units.map((unit) => ({
      ...nameOf(epoch, unit),
      parents: unit.parents.flatMap((parent) => indices.get(parent) ?? []),
      payloadBytes: unit.payloadBytes,
      batch: batches.get(unit),
      isHead: ordering.heads[unit.round - ordering.firstRound] === unit,
    })),
  };
}

/** A block's place counts the batch's units that carry transactions: from 0, or in protocol 2 from 1. */
function unitAt(epoch: Epoch, { round, place }: Origin): ShownUnit | undefined {
  const { heads } = epoch.ordering;
  if (!heads[round]) return undefined;
  const earlier = closure(heads.slice(0, round));
  const batch = [...closure([heads[round]], (unit) => earlier.has(unit))];
  return batch.filter((unit) => unit.payloadBytes > 0)
    .sort((a, b) => a.round - b.round || byHash(a, b))[epoch.protocol === 1 ? place : place - 1];
}

export function provenanceOf(origin: Origin, epoch: Epoch | undefined): Omit<Provenance, "timeMs"> {
  const unit = epoch && unitAt(epoch, origin);
  return { epoch: origin.epoch, headRound: origin.round, unit: unit && nameOf(epoch, unit) };
}
