import type { FollowerStatus } from "../../actors/api.ts";
import type { Follower } from "../../actors/follower/follower.ts";
import { counterMetrics, gauge, sharedMetrics } from "../http/metrics.ts";

const STATES: readonly FollowerStatus["state"][] = [
  "following",
  "joining",
  "catching-up",
  "stalled",
  "restarting",
  "stopped",
];

export function metricsOf(follower: Follower): string {
  const status = follower.status();
  const { network, mode, committee, sources, faults } = status;
  const known = follower.state.finality.highest?.checkpoint.length ?? 0;
  return [
    gauge("info", "Which follower this is.", [[1, {
      follower: status.follower,
      network,
      mode,
      committee,
    }]]),
    gauge("state", "1 for its state.", STATES.map((state) => [state === status.state, { state }])),
    ...sharedMetrics(follower, status),
    gauge(
      "log_lacking_entries",
      "Certified entries that it has yet to copy.",
      Math.max(0, known - status.length),
    ),
    gauge(
      "source_up",
      "1 while the source answers.",
      sources.map(({ name, link }) => [link === "up", { source: name }]),
    ),
    gauge("bus_fault", "1 while its feed keeps failing on the bus.", [[faults.length > 0, {
      part: "feed",
    }]]),
    ...counterMetrics(follower.counters, [
      "transactionsOrdered",
      "bytesOrdered",
      "blocksCopied",
      "skips",
      "flushes",
      "restarts",
    ]),
  ].join("");
}
