import { join } from "node:path";
import { Command, Option } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { jsonText } from "../../transport/documents/json.ts";
import { CASES, GROUPS } from "../bench/cases.ts";
import { WARM_UP_MS } from "../bench/load.ts";
import { runPasses } from "../bench/passes.ts";
import { plotOf } from "../bench/plot.ts";
import { reportOf, tableOf } from "../bench/report.ts";
import { integer } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import { findCommit } from "../trials/commits.ts";

interface Flags {
  readonly only?: readonly string[];
  readonly passes: number;
  readonly seconds: number;
  readonly warmUp: number;
  readonly against?: string;
  readonly out: string;
}

async function bench(flags: Flags): Promise<void> {
  const { only = Object.keys(CASES), passes, seconds, warmUp, out } = flags;
  const against = flags.against === undefined ? undefined : await findCommit(flags.against);
  if (flags.against !== undefined && !against) {
    throw new Error(`there is no commit ${flags.against}; --against needs a git clone that has it`);
  }
  Deno.mkdirSync(out, { recursive: true });
  const cases = only.flatMap((name) => GROUPS[name] ?? name);
  const schedule = { cases, passes, seconds, warmUpMs: 1000 * warmUp, against };
  const { passes: results, failures } = await runPasses(schedule, stopSignal());
  const report = { ...reportOf(results, against), seconds, warmUp, failures };
  print(...tableOf(report), "");
  const files = { "bench.json": jsonText("aleph-bench/1", report), "latency.svg": plotOf(report) };
  for (const [name, text] of Object.entries(files)) {
    if (!text) continue;
    Deno.writeTextFileSync(join(out, name), text);
    print(`wrote ${join(out, name)}`);
  }
  if (failures.length > 0) throw new Error(`these failed: ${failures.join("; ")}`);
}

export const benchCommand: Command = new Command("bench")
  .description("measure throughput and latency with real processes, beside JetStream and etcd")
  .addOption(
    new Option("--only <cases...>", "run these cases alone").choices(
      Object.keys({ ...CASES, ...GROUPS }),
    ),
  )
  .option("--passes <passes>", "how often to run all the cases in turn", integer(1, 100), 3)
  .option("--seconds <seconds>", "the length of one measurement", integer(1, 600), 5)
  .option(
    "--warm-up <seconds>",
    "the load before a first measurement",
    integer(1, 600),
    WARM_UP_MS / 1000,
  )
  .option("--against <commit>", "also run this commit's validators and client, and compare")
  .option("--out <folder>", "where to write the JSON and the plot", "bench-results")
  .action(bench);
