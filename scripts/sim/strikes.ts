// Accidents that wait for one step of a change.
import type { ValidatorState } from "../../actors/validator/state.ts";
import { changeStatusOf } from "../../protocol/change/progress.ts";
import { NOTHING_SIGNED } from "../../protocol/wire/stamp.ts";
import { type Accidents, backupOf } from "./accidents.ts";
import { CrashingDisk } from "./crashing_disk.ts";
import type { Machine } from "./world.ts";

/** As one validator sees them, in their order. */
export const MOMENTS = [
  "approving",
  "dealing",
  "acknowledging",
  "handing-over",
  "keeping the handover",
  "opening keys",
  "first epoch",
  "sealed",
] as const;

export type Moment = typeof MOMENTS[number];

export interface Strike {
  readonly victim: "stayer" | "newcomer" | "leaver";
  readonly moment: Moment;
  /** A snapshot takes the disk and the home back to before the change. */
  readonly harm: "crash" | "failing actor" | "wipe" | "snapshot" | "rot";
  /** A crash comes at this write from then on. */
  readonly atWrite: number;
}

/** In the change that follows the committee with this ordinal. */
export function momentOf(state: ValidatorState, ordinal: number): Moment | undefined {
  const { committee, log, finality, currentEpoch } = state;
  if (committee.ordinal <= ordinal) return changeStatusOf(committee, log.standing)?.phase;
  if (finality.openEpoch > committee.sinceEpoch) return "sealed";
  return currentEpoch?.epoch === committee.sinceEpoch ? "first epoch" : "opening keys";
}

/** Sets a strike for the moment or, if the validator passes that unseen, the next. Gives what calls it off. */
export function arm(
  accidents: Accidents,
  machine: Machine,
  { moment, harm, atWrite }: Strike,
  ordinal: number,
): () => void {
  const { world } = accidents.referee;
  const { random, clock } = world;
  const snapshot = { ...backupOf(machine), committee: machine.committee };
  let isArmed = true;
  const strike = (): void => {
    if (!isArmed) return;
    isArmed = false;
    if (harm === "crash") return accidents.crash(machine, random.pick([0, 30, 600]), 150, atWrite);
    if (harm === "failing actor") return clock.defer(() => accidents.failActor(machine));
    if (harm === "rot") return clock.defer(() => accidents.rot(machine, random.pick([0, 30, 600])));
    const empty = { disk: new CrashingDisk(), stamp: NOTHING_SIGNED };
    clock.defer(() => accidents.goBack(machine, harm === "wipe" ? empty : snapshot));
  };
  const watch = ({ validator }: Machine): void => {
    if (!validator || !isArmed) return;
    validator.watch(() => {
      const now = isArmed && !validator.state.closed && momentOf(validator.state, ordinal);
      if (now && MOMENTS.indexOf(now) >= MOMENTS.indexOf(moment)) strike();
    });
    if (moment !== "keeping the handover") return;
    const { ledger } = validator.state;
    const accept = ledger.acceptHandover.bind(ledger);
    ledger.acceptHandover = (it) => (it.term.ordinal === ordinal + 1 && strike(), accept(it));
  };
  watch(machine);
  world.onStart.push((started) => started === machine && watch(machine));
  return () => void (isArmed = false);
}
