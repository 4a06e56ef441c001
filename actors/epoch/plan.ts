import type { ChildSpec, Plan } from "../runtime/supervisor_chart.ts";
import type { Node } from "../validator/state.ts";
import { alerts } from "./alert/alerts_chart.ts";
import { builder } from "./builder/builder_chart.ts";
import { creator } from "./creator/creator_chart.ts";
import { broadcasts } from "./rbc/broadcasts_chart.ts";
import { repair } from "./repair/repair_chart.ts";
import { beaconSetup } from "./setup/setup_chart.ts";
import { Scope } from "./state.ts";
import { voter } from "./voter/voter_chart.ts";

const COMMON: Readonly<Record<string, ChildSpec>> = {
  builder: { machine: builder, restart: "all" },
  voter: { machine: voter, restart: "all" },
  creator: { machine: creator, restart: "all" },
  repair: { machine: repair, restart: "alone" },
  broadcasts: { machine: broadcasts, restart: "all" },
};

function childrenOf({ journal, committee }: Node): Plan["children"] {
  if (journal.epoch === 0) return { ...COMMON, setup: { machine: beaconSetup, restart: "all" } };
  return committee.mode === "rbc"
    ? COMMON
    : { ...COMMON, alerts: { machine: alerts, restart: "all" } };
}

/** What the supervisor of the journal's current epoch runs. */
export function epochPlan(node: Node): Plan {
  return {
    children: childrenOf(node),
    ports: node.ports,
    counters: node.counters,
    open(): Scope {
      const scope = node.scope = new Scope(node);
      node.pool.requeue(node.nowMs);
      for (const name of ["broadcasts", "alerts", "voter", "creator", "repair"] as const) {
        scope.mail.post(name, { type: "start" });
      }
      node.mail.post("member", { type: "epochStarted" });
      return scope;
    },
  };
}
