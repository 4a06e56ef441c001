import { Command } from "commander";
import { integer } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import { runInJobs, seedsFrom } from "../sim/jobs.ts";
import { type Report, reportOn } from "../sim/report.ts";
import { drawScenario, type Scenario } from "../sim/scenario.ts";

const PROGRESS_RUNS = 100;

interface Flags {
  readonly seed?: number;
  readonly runs?: number;
  readonly jobs?: number;
  readonly changes?: boolean;
  readonly verbose?: boolean;
}

function withLogs(scenario: Scenario): Scenario {
  print(JSON.stringify(scenario));
  const logger: Scenario["world"]["logger"] = ({ index, validator }, level, message, fields) => {
    const atMs = Math.round(validator?.state.nowMs ?? 0);
    print(`${atMs} ms, validator ${index}, ${level}: ${message} ${JSON.stringify(fields ?? {})}`);
  };
  return { ...scenario, world: { ...scenario.world, logger } };
}

async function sim(flags: Flags): Promise<void> {
  const { seed: first = Math.floor(Math.random() * 1e9), verbose, changes = false } = flags;
  const { runs = flags.seed === undefined ? 100 : 1 } = flags;
  const { jobs = navigator.hardwareConcurrency } = flags;
  let [done, failed, totalMs, last] = [0, 0, 0, first];
  const show = ({ seed, name, failure, entries, digest, cpuMs }: Report): void => {
    done++;
    last = Math.max(last, seed);
    totalMs += cpuMs;
    if (failure) {
      failed++;
      print(`${name} FAILED ${failure}`, `replay it with: deno task sim --seed ${seed} --verbose`);
    } else if (runs <= PROGRESS_RUNS) {
      print(`${name}: ${entries} entries, trace ${digest.slice(0, 16)}`);
    }
    if (runs > PROGRESS_RUNS && done % PROGRESS_RUNS === 0) print(`${done} of ${runs} runs`);
  };
  if (verbose || runs === 1) {
    for (const seed of seedsFrom(first, runs, changes)) {
      show(await reportOn(verbose ? withLogs(drawScenario(seed)) : drawScenario(seed)));
    }
  } else await runInJobs({ first, runs, jobs, changes }, show);
  print(
    `seeds ${first} to ${last}: ${done - failed} passed, ${failed} failed, ` +
      `${Math.round(totalMs / done)} ms of CPU each`,
  );
  if (failed > 0) Deno.exitCode = 1;
}

export const simCommand: Command = new Command("sim")
  .description("run the validators on a virtual clock, bus and disk, among faults and liars")
  .option("--seed <seed>", "the first seed (default: a random one)", integer(0, 2 ** 31 - 1))
  .option("--runs <runs>", "how many seeds (default: 100, or 1 with --seed)", integer(1, 1e8))
  .option("--jobs <jobs>", "how many processes (default: one for each core)", integer(1, 1024))
  .option("--changes", "run only the seeds that change the committee")
  .option("--verbose", "print each scenario and the validators' logs")
  .action(sim);
