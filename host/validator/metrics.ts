// Prometheus's text format. All but the latency is read when it is scraped.
import type { Counters, Phase, Submission } from "../../actors/api.ts";
import { RunningValidator } from "../../actors/start.ts";
import type { Route } from "../http/router.ts";
import { errorSink } from "../io/sink.ts";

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

const COUNTERS: Record<keyof Counters, readonly [name: string, help: string]> = {
  unitsCreated: ["units_created", "Units that this validator made."],
  unitsAdmitted: ["units_admitted", "Units added to the DAG."],
  heads: ["heads", "Heads chosen."],
  headRounds: ["head_rounds", "Rounds above each head when it was chosen, summed."],
  secrets: ["coin_secrets", "Round secrets that ordering needed and obtained."],
  transactionsProposed: ["transactions_proposed", "Transactions put in this validator's units."],
  transactionsForwarded: ["transactions_forwarded", "Transactions passed on to peers."],
  transactionsOrdered: ["transactions_ordered", "Entries appended to the log."],
  duplicatesDropped: ["duplicates_dropped", "Ordered transactions that the log already held."],
  bytesOrdered: ["ordered_bytes", "Bytes appended to the log."],
  blocksCopied: ["blocks_copied", "Blocks copied from peers while catching up."],
  skips: ["skips", "Times that the log skipped blocks which peers had pruned."],
  envelopesSent: ["envelopes_sent", "Messages published to the bus."],
  bytesSent: ["sent_bytes", "Bytes published to the bus."],
  envelopesReceived: ["envelopes_received", "Messages read from peers."],
  bytesReceived: ["received_bytes", "Bytes read from peers."],
  messagesRejected: ["messages_rejected", "Messages dropped as invalid, or for lack of room."],
  requestsOverBudget: ["requests_over_budget", "Peers' requests dropped for their rate."],
  flushes: ["disk_flushes", "Flushes of the journal or the log."],
  restarts: ["actor_restarts", "Failures of an actor that a supervisor answered with a restart."],
};

const STATES = Object.keys(
  {
    "recalling": 0,
    "setup": 0,
    "catching-up": 0,
    "observing": 0,
    "ordering": 0,
    "stalled": 0,
    "restarting": 0,
    "stopped": 0,
  } satisfies Record<Phase, 0>,
);

type Sample = readonly [value: number | boolean, labels?: Labels, suffix?: string];
type Labels = Record<string, string | number>;

/** JSON escapes a label as Prometheus does, since none holds a control character. */
function family(type: string, name: string, help: string, samples: readonly Sample[]): string {
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(([key, it]) => `${key}=${JSON.stringify(`${it}`)}`);
    return `aleph_${name}${suffix}${pairs.length > 0 ? `{${pairs}}` : ""} ${Number(value)}\n`;
  });
  return `# HELP aleph_${name} ${help}\n# TYPE aleph_${name} ${type}\n${lines.join("")}`;
}

function gauge(name: string, help: string, value: number | boolean | Sample[]): string {
  return family("gauge", name, help, Array.isArray(value) ? value : [[value]]);
}

function metricsOf(validator: MeteredValidator): string {
  const { counters, latency } = validator;
  const status = validator.status();
  const { log, setAside, spaceWatch: { space, isLow } } = validator.state;
  const { network, mode, committee, peers, queue } = status;
  const byPeer = (value: (peer: typeof peers[number]) => number | boolean): Sample[] =>
    peers.map((peer) => [value(peer), { peer: peer.validator }]);
  return [
    gauge("info", "Which validator this is.", [
      [1, { validator: status.validator, network, mode, committee }],
    ]),
    gauge("state", "1 for its state.", STATES.map((state) => [state === status.state, { state }])),
    gauge("validators", "The committee's size.", status.validators),
    gauge("quorum", "Validators needed to order.", validator.committee.quorum),
    gauge("protocol", "The current epoch's protocol.", status.protocol),
    gauge("epoch", "The current epoch.", status.epoch),
    gauge("round", "The highest round in the DAG.", status.round),
    gauge("log_entries", "The log's length.", status.length),
    gauge("log_certified_entries", "Entries that it can prove final.", status.certified),
    gauge("log_first_position", "The first position that it keeps.", status.first),
    gauge("log_bytes", "What the kept blocks take, with their index.", log.bytesFrom()),
    gauge("set_aside_bytes", "The size of the file of transactions set aside.", setAside.bytes),
    gauge("disk_free_bytes", "What is free on its disk.", space ? [[space.freeBytes]] : []),
    gauge("disk_low", "1 while its disk is nearly full.", isLow),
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
    ...Object.entries(COUNTERS).map(([key, [name, help]]) =>
      family("counter", `${name}_total`, help, [[counters[key as keyof Counters]]])
    ),
    family("counter", "dropped_log_lines_total", "Log lines that could not be written.", [
      [errorSink.dropped],
    ]),
    family("histogram", "order_latency_seconds", "From submission here to a position.", [
      ...LATENCY_BOUNDS_MS.map((
        ms,
        i,
      ): Sample => [latency.buckets[i]!, { le: ms / 1000 }, "_bucket"]),
      [latency.count, { le: "+Inf" }, "_bucket"],
      [latency.sumMs / 1000, {}, "_sum"],
      [latency.count, {}, "_count"],
    ]),
    gauge("resident_memory_bytes", "The process's memory.", Deno.memoryUsage().rss),
  ].join("");
}

export function metricsRoute(validator: MeteredValidator): Route {
  const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
  return {
    method: "GET",
    path: "/metrics",
    isMonitoring: true,
    handle: () => new Response(metricsOf(validator), { headers }),
  };
}
