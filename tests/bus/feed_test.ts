import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { headers } from "@nats-io/nats-core";
import { assertFeed, managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const FEED = "aleph_dev_log_0";

function warnings(network) {
  return network.lines.filter((line) => /the feed differ/.test(line)).length;
}

Deno.test("after a restore from a backup, the feed is the log again", async (t) => {
  using dir = tempDir();
  const denying = (subject) => ({
    authorization: {
      users: [{ user: "v", password: "v", permissions: { publish: { deny: [subject] } } }],
    },
    no_auth_user: "v",
  });
  await using server = await natsServer(dir.path, denying("nothing"));
  await withNetwork({ validators: 1, servers: [server.url] }, async (network) => {
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    const [data, backup] = [join(network.homeOf(0), "data"), join(dir.path, "backup")];
    const feed = async () => {
      const { last_seq } = (await streams.info(FEED)).state;
      const seen = [];
      for (let seq = 1; seq <= last_seq; seq++) {
        const message = await streams.getMessage(FEED, { seq });
        seen.push(`${message.header.get("Aleph-Position")}:${message.string()}`);
      }
      return seen.join(" ");
    };
    const comesTo = (expected) =>
      waitFor(`the feed is ${expected}`, async () => (assert.equal(await feed(), expected), true));
    const restore = async () => {
      await network.stop(0);
      Deno.removeSync(data, { recursive: true });
      cpSync(backup, data, { recursive: true });
      await network.start(0);
    };
    await network.post(0, "kept");
    await network.stop(0);
    cpSync(data, backup, { recursive: true });
    await network.start(0);
    for (const text of ["lost", "same"]) await network.post(0, text, text);
    await comesTo("0:kept 1:lost 2:same");

    await step(t, "although their last entries agree", async () => {
      await server.stop();
      await restore();
      await server.start();
      for (const text of ["new", "same", "more"]) await network.post(0, text, text);
      await comesTo("0:kept 1:new 2:same 3:more");
      assert.equal(warnings(network), 1);
    });

    await step(t, "although nothing new is ordered", async () => {
      await restore();
      await comesTo("0:kept");
      assert.equal(warnings(network), 2);
    });

    await step(t, "or when a stray has taken an entry's place", async () => {
      for (const text of ["a", "b"]) await network.post(0, text);
      await comesTo("0:kept 1:a 2:b");
      await network.stop(0);
      const { config } = await streams.info(FEED);
      const held = await Promise.all([1, 3].map((seq) => streams.getMessage(FEED, { seq })));
      await streams.delete(FEED);
      await streams.add(config);
      for (const { data, header } of [held[0], { data: "stray", header: headers() }, held[1]]) {
        for (const it of ["Sequence", "Msg-Id"]) header.delete(`Nats-Expected-Last-${it}`);
        await nats.request("aleph.dev.log.0", data, { headers: header, timeout: 20_000 });
      }
      await network.start(0);
      await comesTo("0:kept 1:a 2:b");
    });

    await step(t, "or it steps back, with the first release's permissions", async () => {
      await server.stop();
      server.configure(denying(`$JS.API.STREAM.DELETE.${FEED}`));
      await restore();
      await server.start();
      await network.post(0, "c");
      await comesTo("0:kept 1:a 2:b 1:c");
      await network.stop(0);
      await network.start(0);
      await network.post(0, "d");
      await comesTo("0:kept 1:a 2:b 1:c 2:d");
      assert.equal(warnings(network), 4);
    });
  });
});

Deno.test("a validator that has lost its disk keeps its feed, and a client's order", () =>
  withNetwork({}, async (network) => {
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    for (const text of ["a", "b", "c"]) await network.post(1, text);
    await assertFeed(nats, await network.agreedLog(3));
    const { created } = await streams.info(FEED);
    await network.stop(0);
    Deno.removeSync(join(network.homeOf(0), "data"), { recursive: true });
    await network.start(0);
    await network.until("observes", ({ state }) => state === "observing", [0]);
    const client = await network.client([network.urls[0]], { ordered: true });
    const positions = Promise.all([..."defg"].map((text) => client.submit(text)));
    assert.deepEqual(await positions.finally(() => client.close()), [3, 4, 5, 6]);
    await assertFeed(nats, await network.agreedLog(7));
    assert.deepEqual([(await streams.info(FEED)).created, warnings(network)], [created, 0]);
  }));
