import type { Protocol } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause, scoped } from "../timing/pause.ts";
import { askerOf } from "./asker.ts";
import { faultOf, whenLate } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault } from "./fault.ts";
import { Faults } from "./race.ts";

const ANSWER_MS = 5000;
const AGAIN_MS = 250;
const SILENT = new Fault("silent", "it does not answer");

function ask(context: ClientContext, validator: number, signal: AbortSignal): Promise<Protocol> {
  return scoped(signal, async (scope) => {
    const cancel = whenLate(context.channel, validator, ANSWER_MS, () => scope.abort(SILENT));
    try {
      const asker = askerOf(context, validator, scope.signal);
      return (await asker({ type: "protocol" }, "protocol")).protocol;
    } catch (error) {
      // The first release does not know the question.
      if (error instanceof Fault && error.kind === "bad-request") return 1;
      throw error;
    } finally {
      cancel();
    }
  });
}

/**
 * The protocol that the network runs. Protocol 2 is for good, so one honest word for it is enough. For
 * protocol 1 it takes a quorum, or liars and one straggler could turn a user away.
 */
export function surveyProtocol(
  context: ClientContext,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<Protocol> {
  const [said, faults] = [new Map<number, Protocol>(), new Faults()];
  const verdict = (): Protocol | undefined => {
    const { ordinal, f, quorum } = context.committee;
    const later = [...said.values()].filter((protocol) => protocol === 2).length;
    return ordinal > 0 || later > f ? 2 : said.size - later >= quorum ? 1 : undefined;
  };
  return scoped(signal, async (scope) => {
    const poll = async (validator: number): Promise<void> => {
      while (!scope.signal.aborted) {
        await ask(context, validator, scope.signal).then(
          (protocol) => (said.set(validator, protocol), faults.delete(validator)),
          (error) => faults.set(validator, faultOf(error) ?? new Fault("silent", messageOf(error))),
        );
        if (verdict()) scope.abort();
        await pause(AGAIN_MS, scope.signal);
      }
    };
    if (!verdict()) {
      context.committee.numbers.forEach(poll);
      await pause(Math.min(timeoutMs, 2 ** 31 - 1), scope.signal);
    }
    signal.throwIfAborted();
    const protocol = verdict();
    if (protocol) return protocol;
    const cause = `too few validators say which protocol they run (${faults.describe()})`;
    throw faults.mismatch(context.committee) ?? new AlephError("unavailable", cause);
  });
}
