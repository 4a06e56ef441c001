import { Command, Option } from "commander";
import { runMain, stopSignal } from "../../host/processes/program.ts";
import { KiB, MiB } from "../../protocol/bytes.ts";
import type { Mode } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { aborted } from "../../transport/timing/pause.ts";
import { integer } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import * as cases from "../trials/link_cases.ts";
import { bytesPerSecondOf } from "../trials/narrow_link.ts";
import { TrialNetwork, type TrialOptions } from "../trials/network.ts";

const [MAX_TIME, MAX_BYTES] = [2, 1.5];
/** The default epoch holds a little more. */
const MAX_LOAD_BYTES = 48 * MiB;

interface Case {
  readonly network: TrialOptions;
  /** Of a transaction. */
  readonly bytes: number;
  /** The bytes on the link for each byte of the load. */
  readonly share?: number;
  run(network: TrialNetwork, megabits: number, load: cases.Workload): Promise<cases.LinkCost>;
}

function burst(mode: Mode, servers: "one" | "each" = "each"): Case {
  const share = cases.uplinkShareOf(mode);
  return { network: { mode, servers }, bytes: 64_000, share, run: cases.burstCase };
}

function catchUp(rules: TrialOptions): Case {
  return {
    network: { servers: "each", ...rules },
    bytes: 4 * KiB,
    async run(network, megabits, load): Promise<cases.LinkCost> {
      await network.open();
      await network.ordering();
      await network.stop(3);
      await cases.preload(network, load);
      return await cases.catchUpCase(network, megabits, load);
    },
  };
}

function client(kind: "tail" | "submit", over: "nats" | "http"): Case {
  return {
    network: { servers: "each" },
    bytes: 4 * KiB,
    async run(network, megabits, load): Promise<cases.LinkCost> {
      await network.open();
      await network.ordering();
      const plan = { megabits, load, urls: over === "http" ? network.urls : undefined };
      if (kind === "submit") return await cases.submitCase(network, plan);
      await cases.preload(network, load);
      return await cases.tailCase(network, plan);
    },
  };
}

const CASES: Record<string, Case> = {
  "burst-quick": burst("quick"),
  "burst-rbc": burst("rbc"),
  "burst-shared": burst("quick", "one"),
  "catch-up-open": catchUp({}),
  "catch-up-epochs": catchUp({ epochRounds: 8 }),
  "tail-nats": client("tail", "nats"),
  "tail-http": client("tail", "http"),
  "submit-nats": client("submit", "nats"),
  "submit-http": client("submit", "http"),
};

interface Flags {
  readonly cases: string[];
  readonly rates: string[];
  readonly seconds: number;
}

async function bench({ cases: names, rates, seconds }: Flags): Promise<void> {
  const stopping = stopSignal();
  const interrupted = aborted(stopping).then(() => Promise.reject(new Error("interrupted")));
  const speeds = rates.map((rate) => integer(1, 10_000)(rate));
  print("case              Mbit/s  time ÷ wire's  bytes ÷ needed  dropped");
  for (const name of names) {
    const { network: options, bytes, share = 1, run } = CASES[name]!;
    for (const megabits of speeds) {
      const loadBytes = Math.min(MAX_LOAD_BYTES, seconds * bytesPerSecondOf(megabits) / share);
      const load = { bytes, count: 4 * Math.ceil(loadBytes / bytes / 4) };
      await using network = await TrialNetwork.create(options);
      const row = `${name.padEnd(18)}${`${megabits}`.padStart(6)}`;
      try {
        const it = await Promise.race([interrupted, run(network, megabits, load)]);
        const isMet = it.time <= MAX_TIME && it.bytes <= MAX_BYTES && it.dropped === 0;
        const figures = it.time.toFixed(2).padStart(15) + it.bytes.toFixed(2).padStart(16);
        print(`${row}${figures}${`${it.dropped}`.padStart(9)}${isMet ? "" : "  missed"}`);
      } catch (error) {
        if (stopping.aborted) throw error;
        print(`${row}  failed: ${messageOf(error)}`);
        Deno.exitCode = 1;
      }
    }
  }
}

const program = new Command("bench:links")
  .description("measure bursts, catching up and the client over narrow links")
  .addOption(
    new Option("--cases <names...>", "these alone").choices(Object.keys(CASES))
      .default(Object.keys(CASES)),
  )
  .option("--rates <megabits...>", "the links' speeds, in Mbit/s", ["1", "4", "20", "100"])
  .option("--seconds <count>", "what each load takes on the wire", integer(1, 60), 10)
  .action(bench);

await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
