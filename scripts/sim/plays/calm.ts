// True clocks, prompt links and no liars. Then each entry's time is close to the truth.
import type { Hash } from "../../../protocol/bytes.ts";
import type { Referee } from "../referee.ts";

const LIMIT_MS = 60_000;
/** Parents count as fresh for a second, and a few message delays. */
const EARLY_MS = 1100;
/** Long enough for all to notice a validator that is down. */
const NOTICE_MS = 5000;

export interface Calm {
  readonly kind: "calm";
  /** A validator that never starts. */
  readonly dead: number | undefined;
  /** The pause before each transaction. */
  readonly pausesMs: readonly number[];
}

export async function playCalm({ dead, pausesMs }: Calm, referee: Referee): Promise<void> {
  const { world, order, times } = referee;
  const { random, clock } = world;
  const running = world.machines.filter(({ index }) => index !== dead);
  for (const machine of running) world.start(machine);
  await referee.run(() => false, NOTICE_MS);
  for (const pauseMs of pausesMs) {
    await referee.run(() => false, pauseMs);
    const givenMs = clock.nowMs();
    const id: Hash = referee.submit(random.chance(0.3) ? running : [random.pick(running)]);
    const isOrdered = (): boolean =>
      order.includes(id) && running.every((it) => it.validator!.certified === order.length);
    await referee.expect(isOrdered, LIMIT_MS, "no progress");
    const position = order.indexOf(id);
    const timeMs = times.byPosition[position];
    if (timeMs === undefined) throw new Error(`position ${position} has no time`);
    if (givenMs - timeMs > EARLY_MS) {
      throw new Error(
        `the time at position ${position} is ${Math.round(givenMs - timeMs)} ms early`,
      );
    }
  }
}
