// Orders millions of transactions, and at intervals measures memory, disk and the time to restart.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { runMain } from "../../host/processes/program.ts";
import { MiB } from "../../protocol/bytes.ts";
import { DEFAULT_PARAMETERS, type Mode } from "../../protocol/committee.ts";
import { TRANSACTION_WEIGHT_BYTES } from "../../protocol/log/transaction.ts";
import type { Client } from "../../transport/client/api.ts";
import { directQueueOf } from "../../transport/nats/names.ts";
import { pause } from "../../transport/timing/pause.ts";
import { quantile } from "../bench/load.ts";
import { integer, modeOption } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import { checkAgreement } from "../trials/agreement.ts";
import type { TrialNetwork } from "../trials/network.ts";
import { runTrial } from "../trials/program.ts";

const BURST = 2000;
/** Published and not yet ordered. A stream may drop messages while 10,000 wait to be stored. */
const WINDOW = 24_000;
const STALL_MS = 60_000;
/** The last third of a run may need this much more than the middle third. */
const MEMORY_GROWTH = 1.25;
const RESTART_GROWTH = 2;
const DISK_GROWTH = 1.25;

interface Flags {
  readonly transactions: number;
  readonly epochs: number;
  readonly bytes: number;
  readonly samples: number;
  readonly mode?: Mode;
  readonly retain?: string;
  readonly client?: boolean;
}

interface Sample {
  readonly memoryMiB: number;
  readonly diskMiB: number;
  readonly restartMs: number;
}

/** Resolves once the log has so many entries. */
type Fill = (length: number) => Promise<void>;

function residentMiB(pid: number): number {
  const { stdout } = new Deno.Command("ps", { args: ["-o", "rss=", "-p", `${pid}`] }).outputSync();
  return Math.round(Number(new TextDecoder().decode(stdout)) * 1024 / MiB);
}

/** A file may be deleted while it is counted. */
function dataMiB(home: string): number {
  const dir = join(home, "data");
  const sizes = readdirSync(dir).map((name) =>
    statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0
  );
  return Math.round(sizes.reduce((a, b) => a + b, 0) / MiB);
}

/** Validator 3 is the one that restarts, so the others' memory shows the whole run. */
async function sample(network: TrialNetwork): Promise<Sample> {
  const memoryMiB = Math.max(
    ...[0, 1, 2].map((index) => residentMiB(network.processOf(index)!.pid)),
  );
  const diskMiB = Math.max(...network.all.map((index) => dataMiB(network.homeOf(index))));
  await network.stop(3, "SIGKILL");
  const startMs = performance.now();
  await network.start(3);
  await network.ordering([3]);
  return { memoryMiB, diskMiB, restartMs: Math.round(performance.now() - startMs) };
}

function checkFlat(samples: Sample[], name: keyof Sample, growth: number): void {
  const third = Math.floor(samples.length / 3);
  const values = samples.map((it) => it[name]);
  const [middle, last] = [
    quantile(values.slice(third, -third), 0.5),
    quantile(values.slice(-third), 0.5),
  ];
  print(`${name}: median ${middle} in the middle third, ${last} in the last`);
  if (last > growth * middle) throw new Error(`${name} grew more than ${growth} times`);
}

async function publishing(network: TrialNetwork, body: Uint8Array): Promise<Fill> {
  const nats = await network.connect();
  const subjects = network.all.map((i) => directQueueOf(network.committee.network, i).subject);
  let [sent, length] = [0, 0];
  return async (target) => {
    for (let grewMs = performance.now(); length < target; await pause(20)) {
      while (sent < target && sent - length < WINDOW) {
        const end = Math.min(target, sent + BURST);
        for (; sent < end; sent++) nats.publish(subjects[sent % subjects.length]!, body);
        await nats.flush();
      }
      const now = (await network.status(0)).length;
      if (now > length) [length, grewMs] = [now, performance.now()];
      if (performance.now() - grewMs > STALL_MS) throw new Error(`stalled at ${length} of ${sent}`);
    }
  };
}

function submitting(client: Client, body: Uint8Array): Fill {
  let [sent, ordered] = [0, 0];
  let failure: unknown;
  const [count, fail] = [(): number => ordered++, (error: unknown): unknown => failure ??= error];
  return async (target) => {
    while (ordered < target) {
      if (failure) throw failure;
      await (sent < target ? client.ready() : pause(20));
      for (const end = Math.min(target, sent + BURST); sent < end; sent++) {
        client.submit(body).then(count, fail);
      }
    }
  };
}

async function soak(network: TrialNetwork, flags: Flags): Promise<void> {
  await using resources = new AsyncDisposableStack();
  const body = new Uint8Array(flags.bytes);
  const fill = flags.client
    ? submitting(resources.adopt(await network.client(), (it) => it.close()), body)
    : await publishing(network, body);
  const samples: Sample[] = [];
  print("entries\tepoch\ttx/s\tmemoryMiB\tdiskMiB\trestartMs");
  for (let length = 0; samples.length < flags.samples;) {
    const target = Math.ceil(flags.transactions * (samples.length + 1) / flags.samples);
    const startMs = performance.now();
    await fill(target);
    const rate = Math.round((target - length) / (performance.now() - startMs) * 1000);
    samples.push(await sample(network));
    const { epoch } = await network.status(0);
    print([length = target, epoch, rate, ...Object.values(samples.at(-1)!)].join("\t"));
  }
  await checkAgreement(network, network.all, flags.transactions);
  const { epoch } = await network.status(0);
  if (epoch <= flags.epochs) throw new Error(`only ${epoch - 1} epochs were sealed`);
  checkFlat(samples, "memoryMiB", MEMORY_GROWTH);
  checkFlat(samples, "restartMs", RESTART_GROWTH);
  if (flags.retain) checkFlat(samples, "diskMiB", DISK_GROWTH);
}

/** An epoch ends a little past its limit, so the limit is set well below an even share. */
function epochBytesOf({ transactions, bytes, epochs }: Flags): number {
  const share = transactions * (bytes + TRANSACTION_WEIGHT_BYTES) / epochs;
  return Math.min(DEFAULT_PARAMETERS.epochBytes, Math.max(1024, Math.floor(0.7 * share)));
}

const program = new Command("soak")
  .description(
    "order many transactions over many epochs, and check that memory and restarts stay flat",
  )
  .option("--transactions <count>", "how many", integer(1000), 5_000_000)
  .option("--epochs <count>", "at least how many epochs they span", integer(1), 200)
  .option("--bytes <size>", "each transaction's size", integer(0, 4096), 512)
  .option("--samples <count>", "how often to measure", integer(3, 1000), 15)
  .option("--retain <size or age>", "have the validators prune, and check their disks too")
  .option("--client", "submit through the client, in place of publishing to the queues")
  .addOption(modeOption())
  .action((flags: Flags) =>
    runTrial(
      { mode: flags.mode, retain: flags.retain, epochBytes: epochBytesOf(flags) },
      (network) => soak(network, flags),
    )
  );

await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
