// A network of real validators, and the ways to load it.
import type { Client } from "../../transport/client/api.ts";
import { MiB } from "../../protocol/bytes.ts";
import { TRANSACTION_WEIGHT_BYTES } from "../../protocol/log/transaction.ts";
import { dial } from "../../transport/nats/dial.ts";
import { directQueueOf, sharedQueueOf } from "../../transport/nats/names.ts";
import { request } from "../cli/requests.ts";
import { checkAgreement } from "../trials/agreement.ts";
import { waitFor } from "../trials/network.ts";
import { Load, type LoadTarget, type Measurement, numbered, numberIn } from "./load.ts";
import { BenchNetwork, type Shape } from "./network.ts";
import { BYTES, type Plan } from "./plan.ts";
import { ackedPublisher, PUBLISHER_WINDOW } from "./publisher.ts";
import { Tree } from "./tree.ts";

/** A little more than our client has in flight, so that it always has a full batch ready. */
const CLIENT_WINDOW_BYTES = 28 * MiB;
const FOLLOWERS = 2;

export interface Setting extends Shape {
  readonly bytes?: number;
  /**
   * Our client (the default), or plain publishers to `tx.<i>` or to `tx`. With `followers` our
   * client submits, and a transaction counts once another has read it from followers.
   */
  readonly via?: "client" | "direct" | "shared" | "followers";
  readonly down?: number;
  /** How many times the usual warm-up it needs. */
  readonly warmUps?: number;
}

export interface Rig {
  readonly network: BenchNetwork;
  readonly load: Load;
  readonly pids: readonly number[];
  /** With an infinite `window`, only the product's own back-pressure holds the load back. */
  run(perSecond: number, seconds: number, window?: number): Promise<Measurement>;
  /** A counter of `/metrics`, summed over the validators. */
  total(metric: string): Promise<number>;
}

function clientTarget(client: Client, load: Load, bytes: number, counts: boolean): LoadTarget {
  const dataOf = numbered(bytes);
  return {
    window: CLIENT_WINDOW_BYTES / (bytes + TRANSACTION_WEIGHT_BYTES),
    send: (index) =>
      void client.submit(dataOf(index)).then(
        () => counts && load.final(index),
        (error) => error?.code === "queue-full" ? load.refused(index) : load.fail(error),
      ),
  };
}

async function follow(client: Client, load: Load): Promise<void> {
  for await (const { data } of client.tail()) load.final(numberIn(data));
}

export async function withRig<T>(
  plan: Plan,
  setting: Setting,
  measure: (rig: Rig) => Promise<T>,
): Promise<T> {
  const { bytes = BYTES, via = "client", down = 0, warmUps = 1, ...shape } = setting;
  await using network = await BenchNetwork.of(new Tree(plan.root), shape);
  await using resources = new AsyncDisposableStack();
  const running = network.all.slice(0, network.all.length - down);
  await network.open(running);
  await network.ordering(running);
  const pids = running.map((index) => network.processOf(index)!.pid);
  const client = resources.adopt(await network.client(), (it) => it.close());
  const load = new Load(warmUps * plan.warmUpMs);
  let target = clientTarget(client, load, bytes, via === "client");
  if (via === "followers") {
    const urls = Array.from({ length: FOLLOWERS }, () => network.addFollower(resources));
    for (const url of urls) await waitFor("a follower answers", () => request(url, "/status"));
    const reader = resources.adopt(await network.client(urls), (it) => it.close());
    follow(reader, load).catch((error) => load.fail(error));
  } else if (via !== "client") {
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
    run: (perSecond, seconds, window = target.window) =>
      load.run({ ...target, window }, perSecond, seconds),
    async total(metric): Promise<number> {
      const pages = await Promise.all(running.map((i) => request(network.urls[i]!, "/metrics")));
      const pattern = RegExp(`^aleph_${metric}_total\\S* (\\S+)`, "m");
      return pages.reduce((sum, page) => sum + Number(pattern.exec(page)?.[1]), 0);
    },
  });
  await checkAgreement(network, running, load.finals);
  return result;
}
