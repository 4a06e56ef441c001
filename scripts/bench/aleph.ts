// A network of real validators, and the three ways to load it.
import { join } from "node:path";
import { COMMITTEE_FILE } from "../../host/home/home.ts";
import { Child } from "../../host/processes/child.ts";
import { denoRun, sourcePath } from "../../host/processes/validator_process.ts";
import { AlephError, type Client, connect } from "../../mod.ts";
import { MiB } from "../../protocol/bytes.ts";
import { TRANSACTION_WEIGHT_BYTES } from "../../protocol/log/transaction.ts";
import { dial } from "../../transport/nats/dial.ts";
import { directQueueOf, sharedQueueOf } from "../../transport/nats/names.ts";
import { request } from "../cli/requests.ts";
import { checkAgreement } from "../trials/agreement.ts";
import { TrialNetwork, type TrialOptions } from "../trials/network.ts";
import { PUBLISHER_WINDOW } from "./jetstream.ts";
import { Load, type LoadTarget, type Measurement, numbered, numberIn } from "./load.ts";
import { ackedPublisher } from "./publisher.ts";

/** A little more than our client has in flight, so that it always has a full batch ready. */
const CLIENT_WINDOW_BYTES = 28 * MiB;

export interface Setting extends TrialOptions {
  readonly bytes: number;
  /** Our client (the default), or plain publishers to `tx.<i>` or to `tx`. */
  readonly via?: "client" | "direct" | "shared";
  readonly down?: number;
  readonly delayMs?: number;
  readonly warmUpMs?: number;
}

export interface Rig {
  readonly network: TrialNetwork;
  readonly load: Load;
  readonly pids: readonly number[];
  /** With `unbounded`, only the product's own back-pressure holds the load back. */
  run(perSecond: number, seconds: number, unbounded?: boolean): Promise<Measurement>;
  /** A counter of `/metrics`, summed over the validators. */
  total(metric: string): Promise<number>;
}

function clientTarget(client: Client, load: Load, bytes: number): LoadTarget {
  const dataOf = numbered(bytes);
  return {
    window: CLIENT_WINDOW_BYTES / (bytes + TRANSACTION_WEIGHT_BYTES),
    send: (index) =>
      void client.submit(dataOf(index)).then(
        () => load.final(index),
        (error) =>
          error instanceof AlephError && error.code === "queue-full"
            ? load.refused(index)
            : load.fail(error),
      ),
  };
}

async function follow(client: Client, load: Load): Promise<void> {
  for await (const { data } of client.tail()) load.final(numberIn(data));
}

export async function withRig<T>(setting: Setting, measure: (rig: Rig) => Promise<T>): Promise<T> {
  const { bytes, via = "client", down = 0, delayMs, warmUpMs, ...options } = setting;
  await using network = await TrialNetwork.create(options);
  await using resources = new AsyncDisposableStack();
  const running = network.all.slice(0, network.all.length - down);
  await network.open([]);
  const main = sourcePath(
    delayMs ? "scripts/bench/delayed_main.ts" : "host/processes/validator_main.ts",
  );
  const pids = running.map((index) => {
    const command = [...denoRun(), "-A", main, network.homeOf(index), `${delayMs}`];
    return resources.adopt(new Child(command, { onLine: () => {} }), (it) => it.stop("SIGKILL"))
      .pid;
  });
  await network.ordering(running);
  const committee = Deno.readTextFileSync(join(network.options.dir, COMMITTEE_FILE));
  const client = resources.adopt(await connect({ committee }), (it) => it.close());
  const load = new Load(warmUpMs);
  let target = clientTarget(client, load, bytes);
  if (via !== "client") {
    const { network: name, members } = network.committee;
    const connection = resources.adopt(await dial(members[0]!.nats, {}), (it) => it.close());
    const subjects = running.map((i) =>
      (via === "shared" ? sharedQueueOf(name) : directQueueOf(name, i)).subject
    );
    const [publish, dataOf] = [ackedPublisher(connection, load), numbered(bytes)];
    target = {
      window: PUBLISHER_WINDOW,
      send: (i) => publish(subjects[i % subjects.length]!, dataOf(i)),
    };
    follow(client, load).catch((error) => load.fail(error));
  }
  const result = await measure({
    network,
    load,
    pids,
    run: (perSecond, seconds, unbounded) =>
      load.run(unbounded ? { ...target, window: Infinity } : target, perSecond, seconds),
    async total(metric): Promise<number> {
      const pages = await Promise.all(running.map((i) => request(network.urls[i]!, "/metrics")));
      const pattern = RegExp(`^aleph_${metric}_total\\S* (\\S+)`, "m");
      return pages.reduce((sum, page) => sum + Number(pattern.exec(page)?.[1]), 0);
    },
  });
  await checkAgreement(network, running, load.finals);
  return result;
}
