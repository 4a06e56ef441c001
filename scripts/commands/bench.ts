import { join } from "node:path";
import { Command, Option } from "commander";
import { jsonText } from "../../transport/documents/json.ts";
import { CASES, type Figures } from "../bench/cases.ts";
import { plotOf } from "../bench/plot.ts";
import { reportOf, tableOf } from "../bench/report.ts";
import { stealMeter } from "../bench/system.ts";
import { integer } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly only?: readonly string[];
  readonly passes: number;
  readonly seconds: number;
  readonly out: string;
}

async function bench({ only = Object.keys(CASES), passes, seconds, out }: Flags): Promise<void> {
  Deno.mkdirSync(out, { recursive: true });
  const results: Figures[] = [];
  for (let pass = 1; pass <= passes; pass++) {
    const [figures, stolen]: [Figures, () => number] = [{}, stealMeter()];
    for (const name of only) {
      console.error("pass %d of %d: %s", pass, passes, name);
      Object.assign(figures, await CASES[name]!(seconds));
    }
    results.push({ ...figures, "CPU stolen by the host, %": stolen() });
  }
  const report = reportOf(results);
  print(...tableOf(report), "");
  const files = { "bench.json": jsonText("aleph-bench/1", report), "latency.svg": plotOf(report) };
  for (const [name, text] of Object.entries(files)) {
    if (!text) continue;
    Deno.writeTextFileSync(join(out, name), text);
    print(`wrote ${join(out, name)}`);
  }
}

export const benchCommand: Command = new Command("bench")
  .description("measure throughput and latency with real processes, beside JetStream and etcd")
  .addOption(new Option("--only <cases...>", "run these cases alone").choices(Object.keys(CASES)))
  .option("--passes <passes>", "how often to run all the cases in turn", integer(1, 100), 3)
  .option("--seconds <seconds>", "the length of one measurement", integer(1, 600), 5)
  .option("--out <folder>", "where to write the JSON and the plot", "bench-results")
  .action(bench);
