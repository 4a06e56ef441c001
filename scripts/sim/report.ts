import process from "node:process";
import { simulate } from "./run.ts";
import type { Scenario } from "./scenario.ts";

/** What `sim` prints of one seed. */
export interface Report {
  readonly seed: number;
  readonly name: string;
  readonly failure: string | undefined;
  readonly entries: number;
  readonly digest: string;
  readonly cpuMs: number;
}

export async function reportOn(scenario: Scenario): Promise<Report> {
  const { seed, size, mode } = scenario.world;
  const before = process.cpuUsage();
  const { failure, entries, digest } = await simulate(scenario);
  const { user, system } = process.cpuUsage(before);
  const name = `seed ${seed} (${scenario.kind}, N = ${size}, ${mode})`;
  return { seed, name, failure, entries, digest, cpuMs: (user + system) / 1000 };
}
