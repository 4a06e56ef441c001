// How long the commands take as npm installs them, from their start to their end.
import { globSync } from "node:fs";
import { join } from "node:path";
import { exists } from "../../host/home/json_file.ts";
import { run } from "../../host/processes/debian.ts";
import { quantile } from "./load.ts";
import { BenchNetwork } from "./network.ts";
import type { Figures, Plan } from "./plan.ts";
import { Tree } from "./tree.ts";

/** Once in a run. Packing builds the tree's dist/, as it does for a release. */
async function install({ root, scratch }: Plan): Promise<string> {
  const command = join(scratch, "node_modules", ".bin", "aleph");
  if (exists(command)) return command;
  await run(root, undefined, "npm", "pack", "--pack-destination", scratch);
  const flags = ["--prefix", ".", "--no-audit", "--no-fund", "--prefer-offline"];
  const [tarball] = globSync("*.tgz", { cwd: scratch });
  await run(scratch, undefined, "npm", "install", ...flags, `./${tarball}`);
  return command;
}

export async function installedCommands(plan: Plan): Promise<Figures> {
  const command = await install(plan);
  await using network = await BenchNetwork.of(new Tree(plan.root));
  await network.open();
  await network.ordering();
  const medianMs = async (...args: string[]): Promise<number> => {
    const timesMs: number[] = [];
    while (timesMs.length < 3 + 2 * plan.seconds) {
      const startMs = performance.now();
      await run(plan.scratch, undefined, command, ...args, "--dir", network.options.dir);
      timesMs.push(performance.now() - startMs);
    }
    // The first runs fill Deno's caches.
    return quantile(timesMs.slice(2), 0.5);
  };
  return {
    "installed status ms": await medianMs("status"),
    "installed submit ms": await medianMs("submit", "hello"),
  };
}
