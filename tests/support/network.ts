// Tests on a network of real processes and a real nats-server.
import assert from "node:assert/strict";
import { range } from "../../protocol/bytes.ts";
import { type LogLine, TrialNetwork, type TrialOptions } from "../../scripts/trials/network.ts";

export { TrialNetwork, waitFor } from "../../scripts/trials/network.ts";
export { enqueue, enqueueAll } from "../../scripts/trials/publisher.ts";

export interface NetworkTestOptions extends TrialOptions {
  /** The validators to start and wait for; all by default. With `false`, not even the servers. */
  readonly start?: readonly number[] | false;
}

/** Runs a body on an ordering network. On failure it shows the validators' logs and statuses. */
export async function withNetwork(
  { start, ...options }: NetworkTestOptions,
  body: (network: TrialNetwork) => Promise<void>,
): Promise<void> {
  await using network = await TrialNetwork.create(options);
  try {
    if (start !== false) {
      await network.open(start);
      await network.ordering(start);
    }
    await body(network);
  } catch (error) {
    console.error(await network.report());
    throw error;
  }
}

export function texts(prefix: string, count: number): string[] {
  return range(count).map((i) => `${prefix}-${i}`);
}

export function textsOf(log: readonly LogLine[]): string[] {
  return log.map(({ data }) => atob(data));
}

/** The log holds each of the texts once, and nothing else. */
export function assertHolds(log: readonly LogLine[], expected: readonly string[]): void {
  assert.deepEqual(textsOf(log).sort(), expected.toSorted());
}
