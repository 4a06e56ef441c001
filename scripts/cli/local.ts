// `node` without `--home`: makes or resumes a local network, and tells the user how to use it.
import { join } from "node:path";
import { committeeText, readCommittee } from "../../host/home/committee_file.ts";
import {
  DEFAULT_HTTP_PORT,
  type Overrides,
  readConfig,
  writeConfig,
} from "../../host/home/config.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  homeIn,
  homesIn,
  KEYS_FILE,
  lockFolder,
} from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { exists, makeFolder, writeTextFile } from "../../host/home/json_file.ts";
import { newestIn } from "../../host/home/local_homes.ts";
import { Controls } from "../../host/inspector/controls.ts";
import { createLogger } from "../../host/io/logger.ts";
import { errorSink, outputSink } from "../../host/io/sink.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { isPortFree } from "../../host/processes/free_ports.ts";
import { LocalNetwork, type LocalNetworkOptions } from "../../host/processes/local_network.ts";
import { onHangUp } from "../../host/processes/program.ts";
import { range } from "../../protocol/bytes.ts";
import { type Committee, genesisOf, type Mode } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { directQueueOf, feedOf, sharedQueueOf } from "../../transport/nats/names.ts";
import { aborted, pause } from "../../transport/timing/pause.ts";
import { DEFAULT_DIR } from "./options.ts";
import { statusOf } from "./requests.ts";

export const DEFAULT_NATS_PORT = 4222;
const POLL_MS = 150;

export interface LocalFlags {
  readonly dir: string;
  readonly validators?: number;
  readonly mode?: Mode;
  readonly natsPort?: number;
}

/** The network runs on, whatever becomes of its output. */
function print(...lines: string[]): void {
  lines.forEach(outputSink.write);
}

function isLocked(dir: string): boolean {
  using folder = Deno.openSync(dir);
  return !folder.tryLockSync(true);
}

function natsUrl(port: number): string {
  return `nats://127.0.0.1:${port}`;
}

/** Ports can move. What the committee's hash covers cannot. */
function resume({ dir, validators, mode, natsPort }: LocalFlags, httpPort?: number): void {
  const path = join(dir, COMMITTEE_FILE);
  const committee = readCommittee(path);
  const newest = newestIn(dir, committee);
  const fits = ({ size, mode: its }: Committee): boolean =>
    (validators ?? size) === size && (mode ?? its) === its;
  // The command that made it still resumes it after a change.
  if (!fits(newest) && !fits(genesisOf(committee))) {
    throw new Error(
      `${dir} holds a network of ${newest.size} validators in ${newest.mode} mode; ` +
        "choose another --dir, or delete it to start anew",
    );
  }
  if (natsPort && committee.members.some(({ nats }) => nats !== natsUrl(natsPort))) {
    if (homesIn(dir).some((index) => index >= genesisOf(committee).size)) {
      throw new Error(
        `${dir} has added validators, whose NATS address is signed; leave out --nats-port`,
      );
    }
    const members = committee.members.map((member) => ({ ...member, nats: natsUrl(natsPort) }));
    writeTextFile(path, committeeText({ ...committee, members }), { replace: true });
  }
  for (const index of httpPort ? homesIn(dir) : []) {
    const path = join(homeIn(dir, index), CONFIG_FILE);
    const config = readConfig(path, { httpPort: httpPort! + index });
    if (readConfig(path).httpPort !== config.httpPort) writeConfig(path, config, true);
  }
}

function create(flags: LocalFlags, httpPort: number = DEFAULT_HTTP_PORT): void {
  const { dir, validators = 4, mode = "quick", natsPort = DEFAULT_NATS_PORT } = flags;
  const nats = range(validators).map(() => natsUrl(natsPort));
  initNetwork(dir, httpPort, { network: "dev", mode, nats, dealer: false });
}

async function chooseBus(stopping: AbortSignal): Promise<LocalNetworkOptions["bus"]> {
  try {
    return { binary: await obtainNatsServer(print, stopping) };
  } catch (error) {
    if (!stopping.aborted) {
      print(`Running on the in-memory bus, with HTTP alone: ${messageOf(error)}.`);
    }
    return "memory";
  }
}

/** Prints the validators' progress until a quorum orders. */
async function awaitOrdering(
  network: LocalNetwork,
  stopping: AbortSignal,
): Promise<void> {
  const { committee } = network;
  const urls = committee.numbers.flatMap((number) => network.urls[number] ?? []);
  const shown = new Set<string>();
  const startMs = performance.now();
  for (let quorumSinceMs = Infinity; !stopping.aborted; await pause(POLL_MS, stopping)) {
    const statuses = await Promise.all(urls.map((url) => statusOf(url).catch(() => undefined)));
    const ordering = statuses.filter((status) => status?.state === "ordering").length;
    if (ordering >= committee.quorum) quorumSinceMs = Math.min(quorumSinceMs, performance.now());
    if (ordering === urls.length || performance.now() - quorumSinceMs > 3000) return;
    const slow = statuses.find((status) => status && status.state !== "ordering");
    // Until all have had time to start, their absence is no news.
    const isStarting = slow?.state === "recalling" || slow?.bus === "connecting";
    const isEarly = isStarting && performance.now() - startMs < 5000;
    const line = slow && !isEarly && `  ${slow.state}: ${slow.reason}`;
    if (line && !shown.has(line)) print(line);
    if (line) shown.add(line);
  }
}

function printGuide(local: LocalNetwork, dir: string): void {
  const { committee: { network, size, numbers, ordinal }, servers, active } = local;
  const first = active.find((index) => numbers.includes(index)) ?? active[0]!;
  const url = local.urls[first];
  const feeder = active.find((index) => local.readHome(index).config.feed);
  const choice = ordinal === 0 ? `0 to ${size - 1}` : numbers.join(", ");
  const where = dir === DEFAULT_DIR ? "" : ` --dir ${dir}`;
  const aleph = Deno.env.get("INIT_CWD") ? "deno task" : "aleph";
  const hasProxy = ["http_proxy", "all_proxy", "ALL_PROXY"].some((name) => Deno.env.get(name));
  const curl = hasProxy ? "curl --noproxy '*'" : "curl";
  print(
    `Network ${network} is ordering. Ctrl-C stops it.`,
    "",
    `  Inspector  ${url}/`,
    `  Submit     ${aleph} submit${where} hello`,
    `             ${curl} -d hello ${url}/tx`,
    `  Read       ${aleph} tail${where}`,
    `             ${curl} ${url}/log`,
    ...servers.length === 0 ? [] : [
      `  NATS       ${servers.map((server) => server.url).join(" ")}`,
      `             publish to ${sharedQueueOf(network).subject} (all validators) or ` +
      `${directQueueOf(network, numbers[0]!).subject} (one of ${choice})`,
      ...feeder === undefined
        ? []
        : [`             read the stream on ${feedOf(network, feeder).subject}`],
    ],
    "",
  );
}

export async function runLocalNetwork(
  flags: LocalFlags,
  { httpPort, ...overrides }: Overrides,
  stopping: AbortSignal,
): Promise<void> {
  const { dir } = flags;
  if (exists(join(dir, KEYS_FILE))) throw new Error(`${dir} is one validator's home; use --home`);
  makeFolder(dir);
  using _lock = await lockFolder(dir);
  const resuming = exists(join(dir, COMMITTEE_FILE));
  if (resuming) resume(flags, httpPort);
  else create(flags, httpPort);

  const failed = new AbortController();
  const ending = AbortSignal.any([stopping, failed.signal]);
  let ready = false;
  const network: LocalNetwork = new LocalNetwork({
    dir,
    bus: await chooseBus(stopping),
    overrides: { ...overrides, logLevel: overrides.logLevel ?? "warn" },
    onLine: (line) => ending.aborted || errorSink.write(line),
    onExit(index, status): void {
      // The terminal's Ctrl-C reaches the validators first.
      if (ending.aborted) return;
      const news = `validator ${index} ended with status ${status}`;
      const anyRuns = network.urls.some((_, index) => network.isRunning(index));
      if (!ready || !anyRuns) failed.abort(new Error(news));
      else errorSink.write(`${news}; to bring it back, run node --home ${network.homeOf(index)}`);
    },
  });
  onHangUp(() => network.reload());
  // A newcomer that its operator started by hand in this folder may be running still.
  const founders = genesisOf(network.committee).size;
  const starting = network.active.filter((it) => it < founders || !isLocked(network.homeOf(it)));
  const taken = starting.map((index) => Number(new URL(network.urls[index]!).port || 80))
    .find((it) => !isPortFree(it));
  if (taken) {
    throw new Error(
      `port ${taken} for HTTP is in use; free it, or choose another with --http-port`,
    );
  }
  const logger = createLogger({ logLevel: "warn", logFormat: overrides.logFormat ?? "text" });
  await using _controls = await Controls.open(network, logger);
  try {
    if (stopping.aborted) return;
    const { size, mode } = network.committee;
    print(
      `${resuming ? "Resuming" : "Starting"} ${size} validator${
        size === 1 ? "" : "s"
      } in ${mode} mode, in ${dir}`,
    );
    await network.open(starting);
    await awaitOrdering(network, ending);
    ready = true;
    if (!ending.aborted) printGuide(network, dir);
    await aborted(ending);
  } finally {
    await network.close();
  }
  if (!stopping.aborted) failed.signal.throwIfAborted();
}
