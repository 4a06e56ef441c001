// The longest wait under light load when one member fails.
import type { Child } from "../../host/processes/child.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../../transport/timing/pause.ts";
import { withRig } from "./aleph.ts";
import { type Load, type LoadTarget, type Measurement, SETTLE_MS } from "./load.ts";
import { LIGHT_PER_SECOND, type Plan } from "./plan.ts";

export type Fault = "killed" | "frozen";

export interface Waits {
  /** The median before any fault. */
  readonly usualMs: number;
  readonly longestMs: number;
}

/** So far into a measurement, all that is open belongs to it. */
const STRIKE_MS = 300;
/** A baseline's caller tries again after so long. That is short beside an election. */
export const ATTEMPT_MS = 250;
const RETRY_MS = 50;

/** The victim stays down until all that was sent is final. */
async function longestWaitMs(
  run: (seconds: number) => Promise<Measurement>,
  victim: Child,
  fault: Fault,
  seconds: number,
): Promise<number> {
  const strike = (): void => victim.signal(fault === "killed" ? "SIGKILL" : "SIGSTOP");
  const [{ longestMs }] = await Promise.all([
    run(Math.max(2, seconds / 2)),
    pause(SETTLE_MS + STRIKE_MS).then(strike),
  ]);
  return longestMs;
}

/** Each validator fails in its turn, since it matters which one the client is talking to. */
export function validatorWaits(plan: Plan, fault: Fault): Promise<Waits> {
  return withRig(plan, {}, async ({ run, network, load }) => {
    const light = (seconds: number): Promise<Measurement> => run(LIGHT_PER_SECOND, seconds);
    const usualMs = (await light(plan.seconds / 2)).medianMs;
    let longestMs = 0;
    for (const index of network.all) {
      const victim = network.processOf(index)!;
      longestMs = Math.max(longestMs, await longestWaitMs(light, victim, fault, plan.seconds));
      if (fault === "frozen") victim.signal("SIGCONT");
      else await network.start(index);
      await network.ordering();
      await network.until("has caught up", ({ certified }) => certified >= load.finals);
      // Or the next fault would meet a member that has not taken part again.
      await light(0);
    }
    return { usualMs, longestMs };
  });
}

/** For a baseline. `write` goes to a member that stays up, and is tried until it succeeds. */
export async function leaderWaits(
  load: Load,
  write: (index: number) => Promise<unknown>,
  leader: Child,
  fault: Fault,
  seconds: number,
): Promise<Waits> {
  let [isOver, cause] = [false, ""];
  const persist = async (index: number): Promise<void> => {
    for (; !isOver; await pause(RETRY_MS)) {
      try {
        await write(index);
        return load.final(index);
      } catch (error) {
        cause = messageOf(error);
      }
    }
  };
  const target: LoadTarget = { window: Infinity, send: (index) => void persist(index) };
  const light = (it: number): Promise<Measurement> => load.run(target, LIGHT_PER_SECOND, it);
  try {
    const usualMs = (await light(seconds / 2)).medianMs;
    return { usualMs, longestMs: await longestWaitMs(light, leader, fault, seconds) };
  } catch (error) {
    throw new Error(`${messageOf(error)} (${cause})`);
  } finally {
    isOver = true;
  }
}
