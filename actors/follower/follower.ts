import { type FollowerPlan, type FollowerStatus, Refusal } from "../api.ts";
import { fetcher } from "../fetch/fetcher_chart.ts";
import { RunningHolder } from "../holder.ts";
import { Root } from "../runtime/root.ts";
import { child } from "../runtime/supervisor_chart.ts";
import { keeper } from "./keeper_chart.ts";
import { FollowerState } from "./state.ts";
import { statusOf } from "./status.ts";

/** Keeps a verified copy of the log. It starts when it is made, and throws if the disk cannot be read. */
export class Follower extends RunningHolder<FollowerState> {
  constructor(readonly plan: FollowerPlan) {
    super(
      new Root<FollowerState>({
        id: "follower",
        ports: plan.ports,
        children: { fetcher: child(fetcher, "all"), keeper: child(keeper, "all") },
        open: (disk, dispatcher, counters) =>
          new FollowerState({ ...plan, ports: { ...plan.ports, disk } }, dispatcher, counters),
      }),
    );
  }

  status(): FollowerStatus {
    return statusOf(this.plan, this.state, !this.root.running);
  }

  /** It may be a client's only informant, so it calls nothing missing while it is behind or cut off. */
  protected override uncertified(position: number): Refusal {
    const { state, reason = "it is catching up" } = this.status();
    const isKnown = position < (this.state.finality.highest?.checkpoint.length ?? 0);
    if (state === "following" && !isKnown) return super.uncertified(position);
    return new Refusal("unavailable", `this follower cannot prove position ${position}: ${reason}`);
  }
}
