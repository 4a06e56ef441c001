import { changeStatusOf } from "../../protocol/change/progress.ts";
import { protocolAfter } from "../../protocol/term.ts";
import type { FollowerPlan, FollowerStatus } from "../api.ts";
import type { Source } from "../fetch/sources.ts";
import { leftBehind } from "../validator/status.ts";
import type { FollowerState } from "./state.ts";

const STALLED_MS = 5000;

/** Sources that fail alike are named together. */
function causesOf(sources: readonly Source[], causeOf: (source: Source) => string): string {
  return [...Map.groupBy(sources, causeOf)]
    .map(([cause, all]) => `${all.map(({ port }) => port.name).join(", ")}: ${cause}`).join("; ");
}

function phaseOf(state: FollowerState, stopped: boolean): [FollowerStatus["state"], string?] {
  const { log, lag, finality, fetchRole: { sources: { all } } } = state;
  const fetcher = state.mail.actors.get("fetcher")?.getSnapshot();
  if (stopped) return ["stopped", "the follower has stopped"];
  if (state.closed || fetcher?.status !== "active") {
    return ["restarting", "an actor failed; see the log"];
  }
  if (!all.some(({ isUp }) => isUp)) {
    return ["stalled", `no source answers (${causesOf(all, (it) => it.fault ?? "connecting")})`];
  }
  if (lag.isCurrent) return ["following"];
  const progress = `it has ${log.length} of ${finality.highest?.checkpoint.length} entries`;
  if (fetcher.matches({ log: "skipping" })) {
    return [
      "catching-up",
      `${progress}; its sources have pruned the next, so it is skipping ahead`,
    ];
  }
  if (fetcher.matches({ log: "awaitingArchive" })) {
    return [
      "catching-up",
      `${progress}; the next are pruned, so it skips ahead unless an archive delivers`,
    ];
  }
  if (lag.stuckMs < STALLED_MS) return ["catching-up", progress];
  const causes = causesOf(
    all,
    (it) =>
      it.fault ?? (it.claim.firstHeight > log.blocks ? "it has pruned them" : "it sends none"),
  );
  return ["stalled", `${progress}, and no source delivers the next (${causes})`];
}

function fewSources(
  { committee: { f }, fetchRole: { sources: { all, followers } } }: FollowerState,
): string | undefined {
  const up = all.filter(({ isUp }) => isUp);
  if (up.length === 0 || up.length > f || followers.some(({ isUp }) => isUp)) {
    return undefined;
  }
  return `only ${up.length} of the validators answer, too few to be sure that the log ends here`;
}

export function statusOf(
  plan: FollowerPlan,
  state: FollowerState,
  stopped: boolean,
): FollowerStatus {
  const { committee, log, finality, ledger } = state;
  const [phase, reason] = phaseOf(state, stopped);
  const change = changeStatusOf(committee, log.standing);
  return {
    follower: plan.name,
    network: committee.network,
    committee: committee.hash,
    mode: committee.mode,
    validators: committee.size,
    members: committee.numbers,
    protocol: log.standing.term?.protocol ?? protocolAfter(committee, finality.seal),
    ...change && { change },
    state: phase,
    ...reason && { reason },
    epoch: log.last ? log.last.epoch + Number(log.isClosed) : committee.firstEpoch,
    length: ledger.flushed.length,
    certified: ledger.certifiedLength,
    first: log.first,
    warnings: [state.spaceWatch.warning, leftBehind(state), fewSources(state)].filter((it) =>
      it !== undefined
    ),
    faults: plan.faults?.() ?? [],
    sources: state.fetchRole.sources.status(),
  };
}
