import { AckPolicy, DeliverPolicy, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type { Committee } from "../../protocol/committee.ts";
import { directQueueOf, queueConsumersOf } from "./names.ts";
import { INACTIVE_MS, type Queue, queuePlan } from "./queue.ts";
import { ensureStream, unlessMissing } from "./streams.ts";

/** A validator's own queue. It is trimmed in bulk, which costs far less than acknowledgements. */
export function directQueue(committee: Committee, index: number, replicas: number): Queue {
  const name = directQueueOf(committee.network, index);
  const { stream } = name;
  const consumer = queueConsumersOf(index).reader;
  return {
    stream,
    consumer,
    sharedWith: undefined,
    async open({ manager }): Promise<StreamInfo> {
      const info = await ensureStream(manager, queuePlan(name, committee, replicas));
      await unlessMissing(manager.consumers.delete(stream, consumer));
      await manager.consumers.add(stream, {
        name: consumer,
        deliver_policy: DeliverPolicy.All,
        ack_policy: AckPolicy.None,
        inactive_threshold: nanos(INACTIVE_MS),
        mem_storage: true,
        num_replicas: 1,
      });
      return info;
    },
    async release({ manager: { streams } }, { state }, floor): Promise<void> {
      const seq = floor?.streamSequence ?? 0;
      if (state.messages === 0 || seq < state.first_seq) return;
      // The server takes a purge past its last message as "purge all", which would also take one
      // that arrives just then. So the floor's own message is deleted singly.
      if (seq > state.first_seq) await streams.purge(stream, { seq });
      if (seq === state.last_seq) await streams.deleteMessage(stream, seq, false);
    },
  };
}
