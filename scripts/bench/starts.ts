// How long a validator takes to become useful: in a new network, and in one that it is far behind.
import { withRig } from "./aleph.ts";
import { BenchNetwork } from "./network.ts";
import type { Plan } from "./plan.ts";
import { Tree } from "./tree.ts";

const SETUP_LIMIT_MS = 600_000;

/** From when every process answers over HTTP until every validator orders, without a dealer. */
export async function setupSeconds({ root }: Plan, validators: number): Promise<number> {
  await using network = await BenchNetwork.of(new Tree(root), { validators, dealer: false });
  await network.open();
  const startMs = performance.now();
  await network.until("orders", ({ state }) => state === "ordering", network.all, SETUP_LIMIT_MS);
  return (performance.now() - startMs) / 1000;
}

/** Three validators order at their peak. Then the fourth starts, and copies all that. */
export function catchUpRates(
  plan: Plan,
): Promise<{ grew: number; copied: number }> {
  return withRig(plan, { down: 1 }, async ({ run, load, network }) => {
    const { perSecond: grew } = await run(Infinity, plan.seconds);
    await network.start(3);
    await network.until("is on the bus", ({ bus }) => bus === "up", [3]);
    const [{ length: before }, startMs] = [await network.status(3), performance.now()];
    await network.until("has caught up", ({ length }) => length >= load.finals, [3]);
    return { grew, copied: 1000 * (load.finals - before) / (performance.now() - startMs) };
  });
}
