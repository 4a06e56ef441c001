import { alerts } from "../epoch/alert/alerts_chart.ts";
import { builder } from "../epoch/builder/builder_chart.ts";
import { creator } from "../epoch/creator/creator_chart.ts";
import { broadcasts } from "../epoch/rbc/broadcasts_chart.ts";
import { repair } from "../epoch/repair/repair_chart.ts";
import { beaconSetup } from "../epoch/setup/setup_chart.ts";
import type { EpochState } from "../epoch/state.ts";
import { voter } from "../epoch/voter/voter_chart.ts";
import { child, type ChildSpec, type Plan } from "../runtime/supervisor_chart.ts";
import type { MemberInput } from "./input.ts";

type Children = Readonly<Record<string, ChildSpec<EpochState>>>;

const COMMON: Children = {
  builder: child(builder, "all"),
  voter: child(voter, "all"),
  creator: child(creator, "all"),
  repair: child(repair, "alone"),
  broadcasts: child(broadcasts, "all"),
};

function childrenOf({ journal, committee }: MemberInput): Children {
  if (journal.epoch === 0) return { ...COMMON, setup: child(beaconSetup, "all") };
  return committee.mode === "rbc" ? COMMON : { ...COMMON, alerts: child(alerts, "all") };
}

/** What the supervisor of the journal's current epoch runs. */
export function epochPlan(shared: MemberInput): Plan {
  return {
    children: childrenOf(shared),
    clock: shared.clock,
    logger: shared.logger,
    counters: shared.counters,
    open(): EpochState {
      const epoch = shared.epochSlot.open();
      shared.pool.requeue(shared.nowMs);
      for (const name of ["broadcasts", "alerts", "voter", "creator", "repair"] as const) {
        epoch.mail.post(name, { type: "start" });
      }
      shared.mail.post("member", { type: "epochStarted" });
      return epoch;
    },
  };
}
