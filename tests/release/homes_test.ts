import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fails } from "../support/cli.ts";
import { assertHolds, waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";
import { OLD } from "./first_release.ts";
import { byInit, commonLog, essence, succeeds, withMixed } from "./network.ts";

Deno.test("homes that release 0.1 ran", (t) =>
  withMixed(byInit(["--dealer", "--epoch-rounds", 8], OLD), async (network) => {
    const { all, servers: [server] } = network;
    const home = network.homeOf(3);
    await network.openWithOld(all);
    await using load = await network.load();
    await network.until("is in epoch 3", ({ epoch }) => epoch >= 3);
    const shown = await Promise.all(all.map(async (index) => {
      const log = await network.log(index);
      await network.stop(index, index < 2 ? "SIGTERM" : "SIGKILL");
      return log;
    }));
    const sent = await load.end();

    await step(t, "open whole with no peer to copy from, stopped cleanly or killed", async () => {
      await server.stop();
      await Promise.all(all.map((index) => network.start(index)));
      for (const [index, log] of shown.entries()) {
        assert(log.length > 0);
        assert.deepEqual(essence(await network.log(index)).slice(0, log.length), log);
      }
    });

    await step(t, "go on signing under protocol 1, and order what was waiting", async () => {
      await server.start();
      await network.ordering();
      assertHolds(await commonLog(network, sent.length), sent);
      assert.deepEqual(network.lines.filter((line) => /observing|damaged/.test(line)), []);
      for (const index of all) assert.equal((await network.status(index)).protocol, 1);
      await network.assertPeace();
    });

    await step(t, "go back to 0.1 before consent, with an empty data/ alone", async () => {
      await network.stop(3);
      await fails(["node", "--home", home], /has format aleph-data\/2/, OLD);
      Deno.removeSync(join(home, "data"), { recursive: true });
      await network.startOld(3);
      await network.post(0, "back");
      assertHolds(await commonLog(network, sent.length + 1), [...sent, "back"]);
      await network.assertPeace();
    });

    await step(t, "do not go back after consent, even one given while 0.1 runs", async () => {
      assert.match(await succeeds(["upgrade", "--home", home]), /once it runs this release/);
      await network.stop(3);
      await fails(["node", "--home", home], /has format aleph-keys\/2/, OLD);
    });
  }));

Deno.test("a log that release 0.1 wrote is pruned after the move, and its coin stays", () =>
  withMixed(byInit(["--epoch-rounds", 8], OLD), async (network) => {
    const { all, dir } = network;
    await network.openWithOld(all);
    await using load = await network.load();
    await network.until("is in epoch 3", ({ epoch }) => epoch >= 3);
    await Promise.all(all.map((index) => network.stop(index, "SIGKILL")));
    const hasOldFile = (i) => existsSync(join(network.homeOf(i), "data", "log.blocks"));
    assert(all.every(hasOldFile));
    for (const index of all) {
      const path = join(network.homeOf(index), "config.json");
      const config = JSON.parse(Deno.readTextFileSync(path));
      Deno.writeTextFileSync(path, JSON.stringify({ ...config, retain: "1MiB" }));
    }
    await succeeds(["upgrade", "--dir", dir]);
    await Promise.all(all.map((index) => network.start(index)));
    await network.until("runs protocol 2", ({ protocol }) => protocol === 2);
    let { length } = await load.end();
    await waitFor("the old files are gone", async () => {
      await network.post(length++ % 4, "x".repeat(200_000));
      return !all.some(hasOldFile);
    });
    await network.until("has ordered all", ({ certified }) => certified === length);

    await Promise.all(all.map((index) => network.stop(index, "SIGKILL")));
    await Promise.all(all.map((index) => network.start(index)));
    await network.ordering();
    const gone = await fetch(`${network.urls[0]}/log?from=0`);
    assert.deepEqual([gone.status, (await gone.json()).code], [410, "pruned"]);
    assert.match(await succeeds(["toss", "--dir", dir, "after"]), /[0-9a-f]{64}/);
    await network.assertPeace();
  }));
