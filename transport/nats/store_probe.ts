// A server whose disk is full still answers for its queues, and only publishers find that those take
// nothing. So each validator keeps storing one small message in a stream of its own.
import { DiscardPolicy, JetStreamApiError, StorageType } from "@nats-io/jetstream";
import { KiB } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../pause.ts";
import type { NatsBus } from "./bus.ts";
import { probeOf } from "./names.ts";
import { Clash } from "./owner.ts";
import { CHECK_INTERVAL_MS, isForbidden, store } from "./streams.ts";

/** More than is left of a page that the file has already. */
const PROBE = new Uint8Array(4 * KiB);
/** JetStream's codes for too few servers, streams or reserves, which harm no stream that exists. */
const NO_ROOM_FOR_STREAM = [10005, 10023, 10027, 10047];
const ASK_AGAIN_MS = 300_000;

/** Runs until the bus is closed. */
export function probeStore(bus: NatsBus): void {
  const { committee, index, logger } = bus.options;
  const { stream, subject } = probeOf(committee.network, index);
  const steps = bus.stepsOf("intake", `the server's store, which may be full`);
  let hasWaited = false;
  bus.home.run("probe", async (session) => {
    const { signal } = session;
    try {
      // Where streams are rationed, the others come first.
      if (!hasWaited) await pause(CHECK_INTERVAL_MS, signal);
      hasWaited = true;
      if (signal.aborted) return;
      await bus.owner.ensure(session, {
        name: stream,
        subjects: [subject],
        storage: StorageType.File,
        discard: DiscardPolicy.Old,
        max_msgs: 1,
        max_bytes: 64 * KiB,
        num_replicas: bus.replicas,
      });
      for (; !signal.aborted; await pause(CHECK_INTERVAL_MS, signal)) {
        await store(session, subject, PROBE);
        steps.worked("write to");
      }
    } catch (error) {
      // The queues report that.
      if (error instanceof Clash) throw error;
      const isLimit = error instanceof JetStreamApiError && NO_ROOM_FOR_STREAM.includes(error.code);
      if (!isLimit && !isForbidden(error)) throw steps.failed("write to", signal, error);
      steps.worked("write to");
      logger("info", "cannot watch the NATS server's disk", { stream, cause: messageOf(error) });
      await pause(ASK_AGAIN_MS, signal);
    }
  });
}
