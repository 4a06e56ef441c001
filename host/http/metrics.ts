// Prometheus's text format, and the metrics that validators and followers share.
import type { Counters, FollowerStatus, LogHolder, Status } from "../../actors/api.ts";
import type { Log } from "../../actors/store/log.ts";
import type { SpaceWatch } from "../../actors/store/space_watch.ts";
import { errorSink } from "../io/sink.ts";
import type { Route } from "./router.ts";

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

export type Sample = readonly [value: number | boolean, labels?: Labels, suffix?: string];
type Labels = Record<string, string | number>;

/** JSON escapes a label as Prometheus does, since none holds a control character. */
export function family(
  type: string,
  name: string,
  help: string,
  samples: readonly Sample[],
): string {
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(([key, it]) => `${key}=${JSON.stringify(`${it}`)}`);
    return `aleph_${name}${suffix}${pairs.length > 0 ? `{${pairs}}` : ""} ${Number(value)}\n`;
  });
  return `# HELP aleph_${name} ${help}\n# TYPE aleph_${name} ${type}\n${lines.join("")}`;
}

export function gauge(name: string, help: string, value: number | boolean | Sample[]): string {
  return family("gauge", name, help, Array.isArray(value) ? value : [[value]]);
}

export function sharedMetrics(
  holder: LogHolder & { readonly state: { readonly log: Log; readonly spaceWatch: SpaceWatch } },
  status: Status | FollowerStatus,
): string[] {
  const { log, spaceWatch: { space, isLow } } = holder.state;
  return [
    gauge("validators", "The committee's size.", status.validators),
    gauge("quorum", "Validators needed to order.", holder.committee.quorum),
    gauge("protocol", "The current epoch's protocol.", status.protocol),
    gauge("epoch", "The current epoch.", status.epoch),
    gauge("log_entries", "The log's length.", status.length),
    gauge("log_certified_entries", "Entries that it can prove final.", status.certified),
    gauge("log_first_position", "The first position that it keeps.", status.first),
    gauge("log_bytes", "What the kept blocks take, with their index.", log.bytesFrom()),
    gauge("disk_free_bytes", "What is free on its disk.", space ? [[space.freeBytes]] : []),
    gauge("disk_low", "1 while its disk is nearly full.", isLow),
    family("counter", "dropped_log_lines_total", "Log lines that could not be written.", [
      [errorSink.dropped],
    ]),
    gauge("resident_memory_bytes", "The process's memory.", Deno.memoryUsage().rss),
  ];
}

export function counterMetrics(
  counters: Readonly<Counters>,
  keys: readonly (keyof Counters)[] = Object.keys(COUNTERS) as (keyof Counters)[],
): string[] {
  return keys.map((key) => {
    const [name, help] = COUNTERS[key];
    return family("counter", `${name}_total`, help, [[counters[key]]]);
  });
}

export function scrapeRoute(scrape: () => string): Route {
  const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
  return {
    method: "GET",
    path: "/metrics",
    isMonitoring: true,
    handle: () => new Response(scrape(), { headers }),
  };
}
