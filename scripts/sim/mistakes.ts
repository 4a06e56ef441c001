// Shows that the simulator can fail: each mistake goes into a scratch copy of the source, where some
// seed must catch it. That same run must pass without the mistake.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { runMain } from "../../host/program.ts";
import { sourcePath } from "../../host/validator_process.ts";
import { print } from "../streams.ts";
import { hideFork } from "./hidden_fork.ts";
import { simulate } from "./run.ts";
import { drawStorm, type StormScenario } from "./scenario.ts";
import { Random } from "./random.ts";

const MAX_SEEDS = 300;
const COPIED = ["deno.json", "deno.lock", "protocol", "actors", "transport", "host", "scripts"];

interface Mistake {
  readonly name: string;
  readonly file: string;
  readonly right: string;
  readonly wrong: string;
  /** Gives a seed's failure, if it has one. */
  run(seed: number): Promise<string | undefined>;
}

/** The usual runs, steered towards the faults that matter, so that the hunt is short. */
function steered(
  world: Partial<StormScenario["world"]>,
  faults: Partial<StormScenario>,
): Mistake["run"] {
  return async (seed) => {
    const drawn = drawStorm(seed, new Random(~seed), world.size);
    const scenario = {
      ...drawn,
      ...faults,
      world: { ...drawn.world, keys: "stand-in" as const, ...world },
    };
    return (await simulate(scenario)).failure;
  };
}

const MISTAKES: readonly Mistake[] = [{
  name: "a quorum of 2f+1 at N = 6",
  file: "protocol/committee.ts",
  right: "quorum: size - f",
  wrong: "quorum: 2 * f + 1",
  run: steered({ size: 6, mode: "quick" }, { liars: [], disks: [], partitions: 3 }),
}, {
  name: "a head before round r+3",
  file: "protocol/dag/election.ts",
  right: "headDistance: 3",
  wrong: "headDistance: 2",
  run: hideFork,
}, {
  name: "sending before flushing",
  file: "actors/node.ts",
  right: "if (this.journal.commit())",
  wrong: "this.outbox.release(this.journal.stamp); if (this.journal.commit())",
  run: steered({ size: 4 }, { liars: [], disks: [], crashes: 8 }),
}, {
  name: "admitting a forker's uncommitted units",
  file: "protocol/dag/forks.ts",
  right: "return !this.bans.has(creator) ||",
  wrong: "return true ||",
  run: steered({ size: 4, mode: "quick" }, { liars: [["forkSpam"]], disks: [] }),
}, {
  name: "trusting an unverified share",
  file: "protocol/beacon/threshold.ts",
  right: "if (isSignature(signature, message, readG2(commitment[0]!)))",
  wrong: "if (true)",
  run: steered({ size: 4, mode: "rbc", keys: "dealt" }, {
    liars: [["badShares"]],
    disks: [],
    transactions: 5,
    stormDelays: 10,
  }),
}];

/** Runs in the scratch copy. */
async function hunt(mistake: Mistake): Promise<void> {
  for (let seed = 0; seed < MAX_SEEDS; seed++) {
    const failure = await mistake.run(seed);
    if (failure) return print(JSON.stringify({ seed, failure }));
  }
}

async function huntInCopy(index: number): Promise<{ seed: number; failure: string } | undefined> {
  const { file, right, wrong } = MISTAKES[index]!;
  const copy = Deno.makeTempDirSync();
  try {
    for (const name of COPIED) cpSync(sourcePath(name), join(copy, name), { recursive: true });
    const parts = Deno.readTextFileSync(join(copy, file)).split(right);
    if (parts.length !== 2) throw new Error(`${file} no longer holds "${right}" exactly once`);
    Deno.writeTextFileSync(join(copy, file), parts.join(wrong));
    const args = ["run", "-A", "scripts/sim/mistakes.ts", `${index}`];
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args,
      cwd: copy,
      stderr: "inherit",
    }).output();
    return stdout.length > 0 ? JSON.parse(new TextDecoder().decode(stdout)) : undefined;
  } finally {
    Deno.removeSync(copy, { recursive: true });
  }
}

await runMain(async () => {
  if (Deno.args[0]) return await hunt(MISTAKES[Number(Deno.args[0])]!);
  for (const [index, mistake] of MISTAKES.entries()) {
    const caught = await huntInCopy(index);
    if (!caught) throw new Error(`${mistake.name}: not caught in ${MAX_SEEDS} seeds`);
    const failure = await mistake.run(caught.seed);
    if (failure) throw new Error(`seed ${caught.seed} fails without the mistake too: ${failure}`);
    print(`${mistake.name}: caught by seed ${caught.seed}, ${caught.failure.split("\n")[0]}`);
  }
});
