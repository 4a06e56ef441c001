import type { Role } from "../api.ts";
import type { Bus } from "../ports.ts";
import type { Uses } from "../shared.ts";

/** Longer than members take to learn of a change, and to reach an added validator's server. */
const UNHEARD_MS = 20_000;

type Seen = Uses<"committee" | "seating" | "finality" | "pool" | "peers" | "nowMs"> & {
  readonly bus: Pick<Bus, "isDrained">;
  readonly openedMs: number;
};

/** What one that has left still waits for, if anything. */
export function leavingReason({ seating, finality, pool, bus }: Seen): string | undefined {
  if (pool.count > 0) return `it hands ${pool.count} transactions on to the new committee`;
  if (!(bus.isDrained?.() ?? true)) return "it hands its queues on to the new committee";
  return finality.openEpoch > (seating.successor?.sinceEpoch ?? 0)
    ? undefined
    : "it waits for the new committee to seal an epoch";
}

export function roleOf(seen: Seen): Role {
  const { seating, peers, nowMs, openedMs } = seen;
  if (seating.isMember) return "member";
  if (seating.successor) return leavingReason(seen) ? "leaving" : "retired";
  // Members stop answering once the change is cancelled, maybe before it has copied that block.
  const answeredMs = Math.max(openedMs, ...peers.others.map(({ flow }) => flow.echoedMs));
  return seating.isPassedOver || nowMs - answeredMs > UNHEARD_MS ? "unseated" : "joining";
}
