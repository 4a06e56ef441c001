// A server whose disk is full still answers for its queues, and only publishers find that those take
// nothing. So each validator keeps storing one small message in a stream of its own.
import { DiscardPolicy, JetStreamApiError, StorageType } from "@nats-io/jetstream";
import { KiB } from "../../protocol/bytes.ts";
import { messageOf } from "../../protocol/errors.ts";
import { pause } from "../timing/pause.ts";
import type { NatsBus } from "./bus.ts";
import { probeOf } from "./names.ts";
import type { Session } from "./server.ts";
import { NameClash } from "./stream_owner.ts";
import { CHECK_INTERVAL_MS, isForbidden, store, unlessMissing } from "./streams.ts";

/** More than is left of a page that the file has already. */
const PROBE = new Uint8Array(4 * KiB);
/** JetStream's codes for too few servers, streams or reserves, which harm no stream that exists. */
const NO_ROOM_FOR_STREAM = [10005, 10023, 10027, 10047];
const ASK_AGAIN_MS = 300_000;
const UNWATCHED = "cannot watch the NATS server's disk";

/** A server's restart frees the outboxes' places, and their validators may come back much later. */
async function mayKeep({ manager }: Session, stream: string, validators: number): Promise<boolean> {
  if (await unlessMissing(manager.streams.info(stream))) return true;
  const account = await manager.getAccountInfo().catch((error) => {
    if (!isForbidden(error)) throw error;
  });
  if (!account || account.limits.max_streams <= 0) return true;
  // Each has an outbox, a queue and a feed, and all share one more queue.
  return account.limits.max_streams - account.streams > 3 * validators + 1;
}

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
      if (!await mayKeep(session, stream, committee.size)) {
        steps.worked("write to");
        logger("info", UNWATCHED, { stream, cause: "the account has too few streams to spare" });
        return await pause(ASK_AGAIN_MS, signal);
      }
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
      if (error instanceof NameClash) throw error;
      const isLimit = error instanceof JetStreamApiError && NO_ROOM_FOR_STREAM.includes(error.code);
      if (!isLimit && !isForbidden(error)) throw steps.failed("write to", signal, error);
      steps.worked("write to");
      logger("info", UNWATCHED, { stream, cause: messageOf(error) });
      await pause(ASK_AGAIN_MS, signal);
    }
  });
}
