// Runs the cases in turn, each for this tree and for the other commit back to back.
import { join } from "node:path";
import { Child } from "../../host/processes/child.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { aborted } from "../../transport/timing/pause.ts";
import { unpackCommit } from "../trials/commits.ts";
import { CASES } from "./cases.ts";
import { type Figures, other, PEAK, type Plan } from "./plan.ts";
import { rounded } from "./report.ts";
import { scratchFolder, stealMeter } from "./system.ts";
import { Tree } from "./tree.ts";

export interface Schedule extends Pick<Plan, "seconds" | "warmUpMs"> {
  readonly cases: readonly string[];
  readonly passes: number;
  /** The other commit's hash. */
  readonly against: string | undefined;
}

export interface Results {
  readonly passes: readonly Figures[];
  /** The cases that failed. They cost the run only their own figures. */
  readonly failures: readonly string[];
}

interface Side extends Pick<Plan, "root" | "scratch"> {
  readonly label: string;
  nameOf(figure: string): string;
}

async function otherSide(hash: string, resources: AsyncDisposableStack): Promise<Side> {
  const [root, scratch] = [scratchFolder(resources), scratchFolder(resources)];
  await unpackCommit(hash, root);
  const ours = new Tree(sourcePath("")).pins;
  for (const [name, pin] of Object.entries(new Tree(root).pins)) {
    if (ours[name] === pin) continue;
    console.error("the other commit pins %s, but its client gets %s", pin, ours[name] ?? "none");
  }
  return { root, scratch, label: ` of ${hash.slice(0, 7)}`, nameOf: other };
}

/** `undefined` if it failed; it has said why. */
async function runCase(name: string, plan: Plan, stop: AbortSignal): Promise<Figures | undefined> {
  await using resources = new AsyncDisposableStack();
  // Its homes go in here, so that they are deleted however it ends.
  const dir = scratchFolder(resources);
  const result = join(dir, "figures.json");
  const command = new Tree(sourcePath(""))
    .command("scripts/bench/case_main.ts", name, JSON.stringify(plan), result);
  const child = resources.adopt(new Child(command, { env: { TMPDIR: dir } }), (it) => it.stop());
  const status = await Promise.race([child.exited, aborted(stop)]);
  if (stop.aborted) throw new Error("interrupted");
  return status === 0 ? JSON.parse(Deno.readTextFileSync(result)) : undefined;
}

export async function runPasses(schedule: Schedule, stop: AbortSignal): Promise<Results> {
  const { cases, passes: count, against, seconds, warmUpMs } = schedule;
  await using resources = new AsyncDisposableStack();
  const scratch = scratchFolder(resources);
  const own: Side = { root: sourcePath(""), scratch, label: "", nameOf: (figure) => figure };
  const base = against ? await otherSide(against, resources) : own;
  const [passes, failures]: [Figures[], string[]] = [[], []];
  for (let pass = 1; pass <= count; pass++) {
    const [figures, stolen]: [Figures, () => number] = [{}, stealMeter()];
    const done = new Set<string>();
    const measure = async (name: string, side: Side): Promise<void> => {
      const title = `pass ${pass} of ${count}: ${name}${side.label}`;
      if (done.has(title)) return;
      done.add(title);
      if (CASES[name]!.needsBase) await measure("peak", base);
      console.error(title);
      const { root, scratch } = side;
      const plan = { root, scratch, seconds, warmUpMs, basePerSecond: figures[base.nameOf(PEAK)] };
      const measured = await runCase(name, plan, stop);
      if (!measured) failures.push(title);
      for (const [figure, value] of Object.entries(measured ?? {})) {
        figures[side.nameOf(figure)] = value;
        console.error(`  ${figure}: ${rounded(value)}`);
      }
    };
    // They take turns to go first, so that a machine that drifts favours neither.
    const sides = pass % 2 === 1 ? [base, own] : [own, base];
    for (const name of cases) {
      for (const side of CASES[name]!.isBaseline ? [own] : sides) await measure(name, side);
    }
    passes.push({ ...figures, "CPU stolen by the host, %": stolen() });
  }
  return { passes, failures };
}
