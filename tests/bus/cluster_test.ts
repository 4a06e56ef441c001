import assert from "node:assert/strict";
import { range } from "../../protocol/bytes.ts";
import { preload } from "../../scripts/trials/link_cases.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { assertFeed, managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { enqueueAll, waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const [FEED, OUTBOX] = ["aleph_dev_log_0", "aleph_dev_out_0"];

Deno.test("a cluster's restarts harm neither the feed nor the order", async (t) => {
  using dir = tempDir();
  await using stack = new AsyncDisposableStack();
  const port = freePorts(9);
  const routes = range(3).map((i) => `nats://127.0.0.1:${port + 3 + i}`);
  const cluster = [];
  for (const i of range(3)) {
    const config = {
      cluster: { name: "c", listen: routes[i].slice(7), routes },
      http: `127.0.0.1:${port + 6 + i}`,
    };
    cluster.push(stack.use(await natsServer(dir.path, config, port + i)));
  }
  const endAt = async (i) => {
    const url = `http://127.0.0.1:${port + 6 + i}/jsz?accounts=true&streams=true`;
    const { account_details } = await (await fetch(url)).json();
    const streams = account_details.flatMap((account) => account.stream_detail ?? []);
    return streams.find(({ name }) => name === FEED).state.last_seq;
  };
  const servers = [cluster.map(({ url }) => url).join(",")];
  // Two validators cannot order without both outboxes.
  await withNetwork({ validators: 2, servers, start: false }, async (network) => {
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    let length = 0;

    await step(t, "an outbox that the first release kept in memory moves to disk", async () => {
      const old = { name: OUTBOX, subjects: ["aleph.dev.out.0.*"], storage: "memory" };
      await waitFor("it is made", () => streams.add({ ...old, num_replicas: 3 }));
      await network.open();
      await network.ordering();
      await waitFor("it moves", async () => (await streams.info(OUTBOX)).config.storage === "file");
    });

    await step(t, "a follower restarts in the middle of the feed's batches", async () => {
      const leader = await waitFor(
        "a leader",
        async () => (await streams.info(FEED)).cluster.leader,
      );
      const follower = (Number(leader.slice(1)) - port + 1) % 3;
      const named = new Set();
      nats.subscribe("aleph.dev.log.0", {
        callback: (_, { headers }) => headers?.keys().forEach((key) => named.add(key)),
      });
      const { created } = await streams.info(FEED);
      await enqueueAll(nats, () => "aleph.dev.log.0", ["a stray"]);
      const loading = preload(network, { count: length = 10_000, bytes: 1 });
      loading.catch(() => {});
      await waitFor("the feed has begun", async () => await endAt(follower) > 2000);
      await cluster[follower].stop();
      await loading;
      // A replica remembers ids for the stream's duplicate window, of a second.
      const stoppedMs = Date.now();
      await waitFor("the ids have aged", () => Date.now() - stoppedMs > 1500);
      await cluster[follower].start();
      await network.post(0, "after");
      length++;
      for (const i of range(3)) {
        await waitFor(
          `replica ${i} is whole`,
          async () => (assert.equal(await endAt(i), length + 1), true),
        );
      }
      await assertFeed(nats, await network.agreedLog(length));
      assert.equal((await streams.info(FEED)).created, created);
      // Whether a restart splits a batch is chance. This header is what it would then trip over.
      assert.ok(named.has("Aleph-Position") && !named.has("Nats-Expected-Last-Msg-Id"));
    });

    await step(t, "all three stop, and two come back", async () => {
      await Promise.all(cluster.map((server) => server.stop("SIGKILL")));
      for (const server of cluster.slice(1)) await server.start();
      await enqueueAll(nats, (i) => ["aleph.dev.tx", "aleph.dev.tx.0"][i], ["shared", "direct"]);
      await network.until(
        "has ordered them",
        (it) => it.length === length + 2,
        network.all,
        120_000,
      );
    });
  });
});
