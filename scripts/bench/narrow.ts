// Three of the cases of `bench:links`, at one speed.
import { KiB } from "../../protocol/bytes.ts";
import * as links from "../trials/link_cases.ts";
import { bytesPerSecondOf } from "../trials/narrow_link.ts";
import { BenchNetwork } from "./network.ts";
import type { Figures, Plan } from "./plan.ts";
import { Tree } from "./tree.ts";

const MEGABITS = 20;
/** Longer loads would not fit into an epoch. */
const MAX_SECONDS = 10;

export async function narrowLinks({ root, seconds }: Plan): Promise<Figures> {
  const wireBytes = Math.min(seconds, MAX_SECONDS) * bytesPerSecondOf(MEGABITS);
  const loadOf = (bytes: number, share: number = 1): links.Workload => ({
    bytes,
    count: 4 * Math.ceil(wireBytes / share / bytes / 4),
  });
  const create = (): Promise<BenchNetwork> => BenchNetwork.of(new Tree(root), { servers: "each" });
  await using bursting = await create();
  const burst = await links.burstCase(
    bursting,
    MEGABITS,
    loadOf(64_000, links.uplinkShareOf("quick")),
  );
  await using network = await create();
  await network.open();
  await network.ordering();
  const plan = { megabits: MEGABITS, load: loadOf(4 * KiB) };
  const submit = await links.submitCase(network, plan);
  const tail = await links.tailCase(network, plan);
  return Object.fromEntries(
    Object.entries({ burst, submit, tail }).flatMap(([name, { time, bytes, dropped }]) => [
      [`narrow ${name} ÷ wire's time`, time],
      [`narrow ${name} ÷ needed bytes`, bytes],
      [`narrow ${name} dropped`, dropped],
    ]),
  );
}
