// The baseline that a NATS user has today: a stream with three replicas, and one reader.
import { join } from "node:path";
import {
  AckPolicy,
  jetstream,
  type JetStreamManager,
  jetstreamManager,
  StorageType,
} from "@nats-io/jetstream";
import { createInbox, nanos, type NatsConnection } from "@nats-io/nats-core";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { range } from "../../protocol/bytes.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { MAX_FLIGHTS } from "../../transport/client/submitter.ts";
import { dial } from "../../transport/nats/dial.ts";
import { flowControlOf, placeOf } from "../../transport/nats/raw_message.ts";
import { waitFor } from "../trials/network.ts";
import { freePorts } from "../trials/ports.ts";
import { ATTEMPT_MS, type Fault, leaderWaits, type Waits } from "./faults.ts";
import { Load, type LoadTarget, type Measurement, numbered, numberIn } from "./load.ts";
import { BYTES, type Plan } from "./plan.ts";
import { ackedPublisher, PUBLISHER_WINDOW } from "./publisher.ts";
import { scratchFolder } from "./system.ts";

const SUBJECT = "bench";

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

interface Stream {
  readonly manager: JetStreamManager;
  readonly leader: NatsProcess;
  readonly follower: NatsProcess;
  connectTo(server: NatsProcess): Promise<NatsConnection>;
}

async function startStream(resources: AsyncDisposableStack): Promise<Stream> {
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
  const at = Number(leader.slice(1));
  return { manager, leader: servers[at]!, follower: servers[(at + 1) % 3]!, connectTo };
}

/** When the stream's leader fails. */
export async function jetStreamWaits({ seconds, warmUpMs }: Plan, fault: Fault): Promise<Waits> {
  await using resources = new AsyncDisposableStack();
  const { leader, follower, connectTo } = await startStream(resources);
  const [stream, dataOf] = [jetstream(await connectTo(follower)), numbered(BYTES)];
  const write = (i: number): Promise<unknown> =>
    stream.publish(SUBJECT, dataOf(i), { msgID: `${i}`, timeout: ATTEMPT_MS });
  return await leaderWaits(new Load(warmUpMs), write, leader.child!, fault, seconds);
}

/** Its peak, with one transaction in each message and with batches as large as our client's. */
export async function measureJetStream(
  { seconds, warmUpMs }: Plan,
): Promise<{ single: Measurement; batched: Measurement }> {
  await using resources = new AsyncDisposableStack();
  const { manager, leader, connectTo } = await startStream(resources);
  // Talking to the leader spares the baseline a hop.
  const connection = await connectTo(leader);
  const [load, inbox] = [new Load(warmUpMs), createInbox()];
  connection.subscribe(inbox, {
    callback(error, message): void {
      if (error) return load.fail(error);
      if (placeOf(message)) {
        for (let at = 0; at < message.data.length; at += BYTES) {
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

  const [publish, dataOf] = [ackedPublisher(connection, load), numbered(BYTES)];
  const single: LoadTarget = { window: PUBLISHER_WINDOW, send: (i) => publish(SUBJECT, dataOf(i)) };
  const batch = new Uint8Array(MAX_PAYLOAD_BYTES);
  let used = 0;
  const flush = (): void => {
    if (used > 0) publish(SUBJECT, batch.slice(0, used));
    used = 0;
  };
  const batched: LoadTarget = {
    window: MAX_FLIGHTS * MAX_PAYLOAD_BYTES / BYTES,
    flush,
    send(index): void {
      batch.set(dataOf(index), used);
      if ((used += BYTES) + BYTES > batch.length) flush();
    },
  };
  return {
    single: await load.run(single, Infinity, seconds),
    batched: await load.run(batched, Infinity, seconds),
  };
}
