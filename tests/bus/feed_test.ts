import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { headers } from "@nats-io/nats-core";
import { range } from "../../protocol/bytes.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { dial } from "../../transport/nats/dial.ts";
import { startFeed } from "../../transport/nats/feed.ts";
import { serveTosses } from "../../transport/nats/toss_service.ts";
import { Rig } from "../client/rig.ts";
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

Deno.test("a feed marks each gap that pruning leaves, and goes on across restarts", async (t) => {
  using dir = tempDir();
  await using server = await natsServer(dir.path, {});
  await using rig = new Rig({ nats: range(4).map(() => server.url) });
  await using running = new AsyncDisposableStack();
  const nats = running.adopt(await dial(server.url, {}), (it) => it.close());
  const { streams } = await managerOf(nats);
  const [[validator], disk, lines] = [rig.validators, new MemoryDisk(), []];
  const order = async (count) => {
    for (const _ of range(count)) await rig.order(`entry ${validator.length}`);
  };
  const feed = async () => {
    const { first_seq, last_seq } = (await streams.info(FEED)).state;
    const seen = [];
    for (let seq = first_seq; seq <= last_seq; seq++) {
      const { header } = await streams.getMessage(FEED, { seq });
      const gap = header.has("Aleph-Gap-From") ? `(${header.get("Aleph-Gap-From")}..)` : "";
      seen.push(gap + (header.get("Aleph-Position") || "stray"));
    }
    return seen.join(" ");
  };
  const comesTo = (expected) =>
    waitFor(`the feed is ${expected}`, async () => (assert.equal(await feed(), expected), true));
  /** Runs the feed for as long as the body. */
  const feeding = async (body, log = validator) => {
    const logger = (_, message) => lines.push(message);
    const bus = new NatsBus({ committee: rig.committee, index: 0, logger });
    try {
      serveTosses(bus, log);
      await startFeed(bus, log, disk);
      await body();
    } finally {
      await bus.close();
    }
  };
  const count = (pattern) => lines.filter((line) => pattern.test(line)).length;

  await step(t, "when it is first turned on; and the toss service says `pruned`", async () => {
    await order(5);
    rig.firsts[0] = 3;
    await feeding(async () => {
      await comesTo("(0..)3 4");
      const { code, first } = (await nats.request("aleph.dev.toss.0", "2", { timeout: 20_000 }))
        .json();
      assert.deepEqual([code, first], ["pruned", 3]);
    });
    const { header } = await streams.getMessage(FEED, { seq: 2 });
    assert.equal(Number(header.get("Aleph-Time")), validator.entries(4, 1)[0].timeMs);
  });

  await step(t, "when it was overtaken, and a stray came meanwhile", async () => {
    await nats.request("aleph.dev.log.0", "stray", { headers: headers(), timeout: 20_000 });
    await order(4);
    rig.firsts[0] = 7;
    await feeding(() => comesTo("(0..)3 4 stray (5..)7 8"));
  });

  await step(t, "a log that holds the gap's entries again does not differ from it", async () => {
    rig.firsts[0] = 0;
    await order(1);
    await feeding(() => comesTo("(0..)3 4 stray (5..)7 8 9"));
  });

  await step(t, "after a purge, and while it runs", async () => {
    await streams.purge(FEED);
    await order(1);
    await feeding(async () => {
      await comesTo("10");
      rig.firsts[0] = 13;
      await order(3);
      await comesTo("10 (11..)13");
    });
    assert.deepEqual([count(/leaves out/), count(/differ/)], [3, 0]);
  });

  await step(t, "an entry that differs after a gap is still found", async () => {
    const entries = (from, limit) =>
      validator.entries(from, limit).map((it) => ({ ...it, id: "0" }));
    const other = new Proxy(validator, {
      get: (it, name) => name === "entries" ? entries : it[name],
    });
    await feeding(() => comesTo("(0..)13"), other);
    assert.equal(count(/differed/), 1);
  });
});
