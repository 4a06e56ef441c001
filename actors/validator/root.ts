import type { ValidatorPlan } from "../api.ts";
import { beacon } from "../beacon/beacon_chart.ts";
import { catchUp } from "../catch_up/catch_up_chart.ts";
import { notes } from "../change/notes_chart.ts";
import { resharing } from "../change/resharing_chart.ts";
import { closer } from "../closer/closer_chart.ts";
import { fetcher } from "../fetch/fetcher_chart.ts";
import { keys } from "../keys/keys_chart.ts";
import { ledger } from "../ledger/ledger_chart.ts";
import { link } from "../link/link_chart.ts";
import { member } from "../member/member_chart.ts";
import { mempool } from "../mempool/mempool_chart.ts";
import { Root } from "../runtime/root.ts";
import { child, type ChildSpec } from "../runtime/supervisor_chart.ts";
import { skip } from "../skip/skip_chart.ts";
import { ValidatorState } from "./state.ts";

/** Actors that write the log, the journal or the pool take the others down with them. */
const VALIDATOR_CHILDREN: Readonly<Record<string, ChildSpec<ValidatorState>>> = {
  link: child(link, "alone"),
  ledger: child(ledger, "all"),
  catchUp: child(catchUp, "all"),
  skip: child(skip, "all"),
  mempool: child(mempool, "all"),
  beacon: child(beacon, "alone"),
  closer: child(closer, "all"),
  keys: child(keys, "alone"),
  notes: child(notes, "alone"),
  resharing: child(resharing, "alone"),
  member: child(member, "all"),
};

export function rootOf(plan: ValidatorPlan): Root<ValidatorState> {
  const { ports, sources = [] } = plan;
  return new Root<ValidatorState>({
    id: "validator",
    ports,
    children: {
      ...VALIDATOR_CHILDREN,
      ...sources.length > 0 && { fetcher: child(fetcher, "all") },
    },
    open: (disk, dispatcher, counters) =>
      new ValidatorState({ ...plan, ports: { ...ports, disk } }, dispatcher, counters),
  });
}
