// The baseline that a NATS user has today: a stream with three replicas, and one reader.
import { join } from "node:path";
import { AckPolicy, jetstreamManager, StorageType } from "@nats-io/jetstream";
import { createInbox, nanos } from "@nats-io/nats-core";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { range } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { MAX_FLIGHTS } from "../../transport/client/submitter.ts";
import { dial } from "../../transport/nats/dial.ts";
import { flowControlOf, placeOf } from "../../transport/nats/raw_message.ts";
import { waitFor } from "../trials/network.ts";
import { freePorts } from "../trials/ports.ts";
import { Load, type LoadTarget, type Measurement, numbered, numberIn } from "./load.ts";
import { ackedPublisher } from "./publisher.ts";
import { scratchFolder } from "./system.ts";

const SUBJECT = "bench";
export const PUBLISHER_WINDOW = 8192;

async function startCluster(resources: AsyncDisposableStack): Promise<NatsProcess[]> {
  const [dir, port, binary] = [scratchFolder(resources), freePorts(6), await obtainNatsServer()];
  const route = (i: number): string => `nats://127.0.0.1:${port + 3 + i}`;
  const servers = range(3).map((i) =>
    new NatsProcess({
      binary,
      port: port + i,
      storeDir: join(dir, `${i}`),
      args: [
        "-n",
        `s${i}`,
        "--cluster_name",
        "bench",
        "--cluster",
        route(i),
        "--routes",
        range(3).map(route).join(),
      ],
    })
  );
  for (const server of servers) await resources.adopt(server, (it) => it.stop("SIGKILL")).start();
  return servers;
}

/** Its peak, with one transaction in each message and with batches as large as our client's. */
export async function measureJetStream(
  bytes: number,
  seconds: number,
): Promise<{ single: Measurement; batched: Measurement }> {
  await using resources = new AsyncDisposableStack();
  const servers = await startCluster(resources);
  const connectTo = async ({ url }: NatsProcess): ReturnType<typeof dial> =>
    resources.adopt(await dial(url, {}), (it) => it.close());
  const manager = await jetstreamManager(await connectTo(servers[0]!), {
    checkAPI: false,
    timeout: 1000,
  });
  const config = { name: SUBJECT, subjects: [SUBJECT], storage: StorageType.File, num_replicas: 3 };
  const leader = await waitFor(
    "the stream has a leader",
    async () => (await manager.streams.add(config)).cluster?.leader,
  );
  // Talking to the leader spares the baseline a hop.
  const connection = await connectTo(servers[Number(leader.slice(1))]!);
  const [load, inbox] = [new Load(), createInbox()];
  connection.subscribe(inbox, {
    callback(error, message): void {
      if (error) return load.fail(error);
      if (placeOf(message)) {
        for (let at = 0; at < message.data.length; at += bytes) {
          load.final(numberIn(message.data, at));
        }
      } else if (flowControlOf(message)) connection.publish(flowControlOf(message)!);
    },
  });
  await connection.flush();
  await manager.consumers.add(SUBJECT, {
    deliver_subject: inbox,
    ack_policy: AckPolicy.None,
    flow_control: true,
    idle_heartbeat: nanos(1000),
  });

  const [publish, dataOf] = [ackedPublisher(connection, load), numbered(bytes)];
  const single: LoadTarget = { window: PUBLISHER_WINDOW, send: (i) => publish(SUBJECT, dataOf(i)) };
  const batch = new Uint8Array(MAX_PAYLOAD_BYTES);
  let used = 0;
  const flush = (): void => {
    if (used > 0) publish(SUBJECT, batch.slice(0, used));
    used = 0;
  };
  const batched: LoadTarget = {
    window: MAX_FLIGHTS * MAX_PAYLOAD_BYTES / bytes,
    flush,
    send(index): void {
      batch.set(dataOf(index), used);
      if ((used += bytes) + bytes > batch.length) flush();
    },
  };
  return {
    single: await load.run(single, Infinity, seconds),
    batched: await load.run(batched, Infinity, seconds),
  };
}
