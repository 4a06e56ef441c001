// A validator's metrics. All but the latency is read when it is scraped.
import type { Phase, Submission } from "../../actors/api.ts";
import { RunningValidator } from "../../actors/start.ts";
import {
  counterMetrics,
  family,
  gauge,
  type Sample,
  scrapeRoute,
  sharedMetrics,
} from "../http/metrics.ts";
import type { Route } from "../http/router.ts";

const LATENCY_BOUNDS_MS = [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** It takes a whole submission at once, which Prometheus's client library cannot. */
class Histogram {
  readonly buckets: number[] = LATENCY_BOUNDS_MS.map(() => 0);
  count = 0;
  sumMs = 0;

  observe(elapsedMs: number, count: number): void {
    this.count += count;
    this.sumMs += elapsedMs * count;
    LATENCY_BOUNDS_MS.forEach((boundMs, i) => this.buckets[i]! += elapsedMs <= boundMs ? count : 0);
  }
}

/** A validator that times its submissions. */
export class MeteredValidator extends RunningValidator {
  readonly latency: Histogram = new Histogram();

  override async submit(submission: Submission): Promise<number[]> {
    const startMs = this.state.nowMs;
    const positions = await super.submit(submission);
    this.latency.observe(this.state.nowMs - startMs, positions.length);
    return positions;
  }
}

const STATES = Object.keys(
  {
    "recalling": 0,
    "setup": 0,
    "catching-up": 0,
    "observing": 0,
    "ordering": 0,
    "stalled": 0,
    "joining": 0,
    "following": 0,
    "retired": 0,
    "restarting": 0,
    "stopped": 0,
  } satisfies Record<Phase, 0>,
);

function metricsOf(validator: MeteredValidator): string {
  const { counters, latency } = validator;
  const status = validator.status();
  const { setAside } = validator.state;
  const { network, mode, committee, peers, queue } = status;
  const byPeer = (value: (peer: typeof peers[number]) => number | boolean): Sample[] =>
    peers.map((peer) => [value(peer), { peer: peer.validator }]);
  return [
    gauge("info", "Which validator this is.", [
      [1, { validator: status.validator, network, mode, committee }],
    ]),
    gauge("state", "1 for its state.", STATES.map((state) => [state === status.state, { state }])),
    ...sharedMetrics(validator, status),
    gauge("round", "The highest round in the DAG.", status.round),
    gauge("set_aside_bytes", "The size of the file of transactions set aside.", setAside.bytes),
    gauge("queue_transactions", "Transactions waiting to be ordered.", queue.transactions),
    gauge("queue_bytes", "What those weigh towards the queue's limit.", queue.bytes),
    gauge("queue_full", "1 while it refuses transactions.", queue.full),
    gauge("bus_up", "1 while its NATS server can be reached.", status.bus === "up"),
    gauge(
      "bus_fault",
      "1 while its intake or its feed keeps failing on the bus.",
      ["intake", "feed"].map((part) => [status.faults.some((it) => it.part === part), { part }]),
    ),
    gauge("coin_share_held", "1 if it holds a share of the coin.", status.holdsCoinShare),
    gauge("forkers", "Validators that it holds fork evidence against.", status.forkers.length),
    gauge("peer_up", "1 while the peer is heard.", byPeer(({ link }) => link === "up")),
    gauge("peer_lag_rounds", "Rounds that its units are behind.", byPeer((it) => it.lagRounds)),
    gauge("peer_log_entries", "The log length that it claims.", byPeer(({ length }) => length)),
    gauge(
      "peer_forked",
      "1 if there is fork evidence against the peer.",
      byPeer((peer) => status.forkers.includes(peer.validator)),
    ),
    ...counterMetrics(counters),
    family("histogram", "order_latency_seconds", "From submission here to a position.", [
      ...LATENCY_BOUNDS_MS.map((
        ms,
        i,
      ): Sample => [latency.buckets[i]!, { le: ms / 1000 }, "_bucket"]),
      [latency.count, { le: "+Inf" }, "_bucket"],
      [latency.sumMs / 1000, {}, "_sum"],
      [latency.count, {}, "_count"],
    ]),
  ].join("");
}

export function metricsRoute(validator: MeteredValidator): Route {
  return scrapeRoute(() => metricsOf(validator));
}
