import assert from "node:assert/strict";
import { managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { assertHolds, enqueueAll, texts, waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const QUEUES = ["aleph_dev_tx", "aleph_dev_tx_0"];
const either = (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.0";

Deno.test("a server's streams belong to one committee", async (t) => {
  using dir = tempDir();
  await using server = await natsServer(dir.path);
  const options = { validators: 1, servers: [server.url] };
  await withNetwork(options, async (first) => {
    const nats = await first.connect();
    const { streams } = await managerOf(nats);
    const sent = [];
    const publish = (name) => {
      sent.push(...texts(name, 10));
      return enqueueAll(nats, either, texts(name, 10));
    };
    const ordersAll = async () => assertHolds(await first.agreedLog(sent.length), sent);
    // A committee's time is in whole seconds.
    const madeMs = Date.now();
    await waitFor("the next second", () => Date.now() > madeMs + 1000);

    await withNetwork({ ...options, start: false }, async (second) => {
      const blames = (cause) => second.until(`blames ${cause}`, (it) => cause.test(it.reason));

      await step(
        t,
        "a second network of that name takes nothing, and says what to do",
        async () => {
          await second.open();
          await blames(RegExp(`belongs to committee ${first.committee.hash}.*another --network`));
          await publish("beside");
          await ordersAll();
          const client = await first.client();
          await Promise.all(texts("asked", 5).map((text) => (sent.push(text), client.submit(text))))
            .finally(() => client.close());
          assert.equal((await second.status(0)).length, 0);
        },
      );

      await step(t, "nor an outbox that a restart of the server has left free", async () => {
        await first.stop(0);
        await server.stop();
        await server.start();
        await blames(/stream aleph_dev_tx belongs to/);
        await publish("waiting");
      });

      await step(t, "nor what waits in streams that the first release made", async () => {
        await second.stop(0);
        for (const name of QUEUES) await streams.update(name, { description: "", max_msgs: 777 });
        await second.start(0);
        await blames(/stream aleph_dev_tx is older than this committee/);
      });

      await step(t, "those are adopted by their own network, with their limits", async () => {
        await first.start(0);
        await ordersAll();
        for (const name of QUEUES) {
          const { description, max_msgs } = (await streams.info(name)).config;
          assert.deepEqual([description, max_msgs], [`Of committee ${first.committee.hash}`, 777]);
        }
        assert.equal((await second.status(0)).length, 0);
      });

      await step(t, "once they are deleted, the second network runs", async () => {
        await first.stop(0);
        const isFirsts = ({ config }) => config.description.includes(first.committee.hash);
        for (const { config } of (await streams.list().next()).filter(isFirsts)) {
          await streams.delete(config.name);
        }
        await second.ordering();
        await enqueueAll(nats, either, ["a", "b"]);
        assertHolds(await second.agreedLog(2), ["a", "b"]);
      });
    });
  });
});
