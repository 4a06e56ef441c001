import { POLL_MS } from "../service/messages.ts";
import { pause, scoped } from "../timing/pause.ts";
import { askerOf } from "./asker.ts";
import type { ClientContext } from "./context.ts";

/** The least time for one round of all members, unless one is silent. */
const LAP_MS = POLL_MS;

/**
 * Keeps one request for the next handover open, with each member in turn, until the signal aborts. An
 * idle client would otherwise miss a change, and then know only validators that have stopped.
 */
export async function watchHandovers(context: ClientContext, signal: AbortSignal): Promise<void> {
  for (let turn = Math.floor(Math.random() * context.committee.size); !signal.aborted; turn++) {
    const { numbers, size } = context.committee;
    const validator = numbers[turn % size]!;
    const rested = pause(LAP_MS / size, signal);
    await scoped(signal, (scope) => {
      pause(POLL_MS + 2000, scope.signal).then(() => scope.abort());
      // The calls that need a validator report its faults.
      return askerOf(context, validator, scope.signal)({ type: "handovers" }, "handovers")
        .catch(() => {});
    });
    await rested;
  }
}
