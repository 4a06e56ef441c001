// Runs seeds in several processes. Of J jobs, each takes every J-th seed.
import { Child } from "../../host/processes/child.ts";
import { runMain } from "../../host/processes/program.ts";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { range } from "../../protocol/bytes.ts";
import { hasChanges } from "./draw_changes.ts";
import { type Report, reportOn } from "./report.ts";
import { drawScenario } from "./scenario.ts";

/** A run's garbage dies young, and the other cores have jobs of their own. */
const V8_FLAGS =
  "--v8-flags=--single-threaded-gc,--min-semi-space-size=64,--max-semi-space-size=64";

/** With `changes`, only those that change the committee. */
export function* seedsFrom(first: number, runs: number, changes?: boolean): Generator<number> {
  for (let seed = first, left = runs; left > 0; seed++) {
    if (changes && !hasChanges(seed)) continue;
    left--;
    yield seed;
  }
}

export async function runInJobs(
  { first, runs, jobs, changes }: { first: number; runs: number; jobs: number; changes?: boolean },
  onReport: (report: Report) => void,
): Promise<void> {
  const program = [...denoRun(), "--allow-all", V8_FLAGS, sourcePath("scripts/sim/jobs.ts")];
  const onLine = (line: string): void =>
    line.startsWith("{") ? onReport(JSON.parse(line)) : console.error(line);
  const children = range(Math.min(jobs, runs)).map((job) =>
    new Child([...program, ...[first, runs, job, jobs, +!!changes].map(String)], { onLine })
  );
  await Promise.all(children.map(async ({ exited }) => {
    const status = await exited;
    if (status !== 0) throw new Error(`a process of the simulator ended with status ${status}`);
  }));
}

if (import.meta.main) {
  await runMain(async () => {
    const [first = 0, runs = 0, job, jobs = 1, changes] = Deno.args.map(Number);
    let place = 0;
    for (const seed of seedsFrom(first, runs, !!changes)) {
      if (place++ % jobs !== job) continue;
      console.error("%s", JSON.stringify(await reportOn(drawScenario(seed))));
      // Finalizers free a run's memory only between tasks.
      await new Promise((resolve) => setTimeout(resolve));
    }
  });
}
