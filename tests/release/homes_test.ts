import assert from "node:assert/strict";
import { join } from "node:path";
import { fails } from "../support/cli.ts";
import { assertHolds } from "../support/network.ts";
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
