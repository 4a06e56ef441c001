import { Child } from "../../host/child.ts";
import { denoRun, sourcePath } from "../../host/validator_process.ts";
import { TrialNetwork, waitFor } from "../trials/network.ts";

/** Rounds a second, where each of four processes sends a unit of this size in each. */
export async function measureFloor(unitBytes: number, seconds: number): Promise<number> {
  await using network = await TrialNetwork.create();
  await using resources = new AsyncDisposableStack();
  await network.open([]);
  const [first] = network.all.map((index) => {
    const program = [sourcePath("scripts/bench/floor_main.ts"), network.homeOf(index)];
    const command = [...denoRun(), "-A", ...program, `${unitBytes}`, `${seconds}`];
    return resources.adopt(new Child(command, { onLine: () => {} }), (it) => it.stop("SIGKILL"));
  });
  const line = await waitFor(
    "the floor is measured",
    () => first!.lines[0],
    60_000 + 1000 * seconds,
  );
  if (!line.startsWith("rounds ")) throw new Error(`the floor failed: ${line}`);
  return Number(line.split(" ")[1]);
}
