import assert from "node:assert/strict";
import { MiB } from "../../protocol/bytes.ts";
import { request } from "../../scripts/cli/requests.ts";
import { assertFeed, managerOf } from "../support/bus.ts";
import { aleph, tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { assertHolds, enqueue, enqueueAll, texts, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

async function healthOf(network) {
  const response = await fetch(`${network.urls[0]}/healthz`);
  await response.body.cancel();
  const metrics = await request(network.urls[0], "/metrics");
  const faults = [...metrics.matchAll(/^aleph_bus_fault\{part="(\w+)"\} 1$/gm)].map((it) => it[1]);
  return [response.status, ...faults];
}

Deno.test("what keeps failing on the bus shows, until it works again", async (t) => {
  using dir = tempDir();
  const config = (max_file_store, ...deny) => ({
    jetstream: { limits: { max_request_batch: 1000 }, max_file_store },
    authorization: {
      users: [{ user: "v", password: "v", permissions: { publish: { deny: ["no", ...deny] } } }],
    },
    no_auth_user: "v",
  });
  await using server = await natsServer(dir.path, config(4 * MiB));
  const restart = async (...settings) => {
    await server.stop();
    server.configure(config(...settings));
    await server.start();
  };
  await withNetwork({ validators: 1, servers: [server.url], start: false }, async (network) => {
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    // A validator keeps the limits that it finds, and its own would not fit this store.
    for (const subject of ["aleph.dev.tx", "aleph.dev.tx.0", "aleph.dev.log.0"]) {
      const description = `The log of committee ${network.committee.hash}`;
      await streams.add({ name: subject.replaceAll(".", "_"), subjects: [subject], description });
    }
    await network.open();
    await network.ordering();
    const blames = (...causes) =>
      network.until(
        `blames ${causes}`,
        ({ faults }) =>
          faults.length === causes.length && causes.every((it, i) => it.test(faults[i].cause)),
      );

    await step(t, "a server that limits pulls is asked for less", async () => {
      await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.0", texts("a", 20));
      assertHolds(await network.agreedLog(20), texts("a", 20));
      assert.deepEqual(await healthOf(network), [200]);
    });

    await step(t, "a store that others have filled, though every stream is there", async () => {
      await streams.add({ name: "other", subjects: ["other"] });
      const filling = new Uint8Array(1_000_000);
      while (!await enqueue(nats, "other", filling));
      await network.post(0, "by HTTP");
      await blames(/store, which may be full: .*resources/, /write to stream aleph_dev_log_0/);
      assert.deepEqual(await healthOf(network), [503, "intake", "feed"]);
      const { stdout } = await aleph(["status", "--home", network.homeOf(0)]);
      assert.match(stdout, /stalled.*\n.*may be full.*\n {2}feed: cannot write/);
      await streams.delete("other");
      await blames();
      assert.deepEqual(await healthOf(network), [200]);
      await assertFeed(nats, await network.agreedLog(21));
    });

    await step(t, "a queue that cannot be read, and one that cannot be trimmed", async () => {
      const api = ["CONSUMER.MSG.NEXT.aleph_dev_tx_0.v0", "STREAM.MSG.DELETE.aleph_dev_tx"];
      await restart(4 * MiB, ...api.map((it) => `$JS.API.${it}`));
      await enqueueAll(nats, () => "aleph.dev.tx", ["stays"]);
      await blames(/cannot read stream aleph_dev_tx_0/, /cannot trim stream aleph_dev_tx: Perm/);
      await restart(4 * MiB);
      await blames();
    });
  });
});
