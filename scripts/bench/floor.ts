import { Child } from "../../host/processes/child.ts";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { TrialNetwork, waitFor } from "../trials/network.ts";

export interface FloorOptions {
  readonly unitBytes: number;
  /** A unit is hashed in pieces of this size: each transaction for its id, or all of it at once. */
  readonly hashedBytes: number;
  readonly seconds: number;
  readonly warmUpMs: number;
}

/** Rounds a second, where each of four processes sends a unit in each. */
export async function measureFloor(floor: FloorOptions): Promise<number> {
  await using network = await TrialNetwork.create();
  await using resources = new AsyncDisposableStack();
  await network.open([]);
  const [first] = network.all.map((index) => {
    const program = [sourcePath("scripts/bench/floor_main.ts"), network.homeOf(index)];
    const command = [...denoRun(), "-A", ...program, JSON.stringify(floor)];
    return resources.adopt(new Child(command, { onLine: () => {} }), (it) => it.stop("SIGKILL"));
  });
  const line = await waitFor(
    "the floor is measured",
    () => first!.lines[0],
    60_000 + floor.warmUpMs + 1000 * floor.seconds,
  );
  if (!line.startsWith("rounds ")) throw new Error(`the floor failed: ${line}`);
  return Number(line.split(" ")[1]);
}
