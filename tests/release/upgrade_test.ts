import assert from "node:assert/strict";
import { join } from "node:path";
import { fails } from "../support/cli.ts";
import { assertHolds, waitFor } from "../support/network.ts";
import { step } from "../support/step.ts";
import { OLD } from "./first_release.ts";
import { byInit, commonLog, succeeds, withMixed } from "./network.ts";

Deno.test("a network of release 0.1 moves to protocol 2 under load", (t) =>
  withMixed(byInit(["--epoch-rounds", 20], OLD), async (network) => {
    const { dir } = network;
    const statusShows = (line) =>
      waitFor(`status shows "${line}"`, async () => {
        assert.equal((await succeeds(["status", "--dir", dir])).split("\n")[1], line);
        return true;
      });
    const consent = (index) => succeeds(["upgrade", "--home", network.homeOf(index)]);
    const toss = (release) => succeeds(["toss", "--dir", dir, "--position", 0], release);
    // The straggler keeps its keys outside its home, where its validator has few rights.
    const keys = join(dir, "vault", "keys.json");
    Deno.mkdirSync(join(dir, "vault"));
    Deno.renameSync(join(network.homeOf(3), "keys.json"), keys);
    Deno.symlinkSync(keys, join(network.homeOf(3), "keys.json"));

    await network.openWithOld(network.all);
    await using load = await network.load();
    await network.grows();
    const firstToss = await toss(OLD);
    let before, after, consentedMs;

    await step(t, "three validators get this release, one at a time", async () => {
      for (const index of [0, 1, 2]) {
        await network.stop(index, index === 1 ? "SIGKILL" : "SIGTERM");
        await network.grows(network.all.filter((it) => it !== index));
        await network.start(index);
        await network.ordering([index]);
      }
      await network.grows();
      await statusShows(
        "protocol 1  consent to protocol 2: none (0 of the 3 needed); on release 0.1: 3",
      );
    });

    await step(t, "two consent while they run, and protocol 1 goes on", async () => {
      for (const index of [0, 1]) assert.match(await consent(index), /now consents/);
      await statusShows(
        "protocol 1  consent to protocol 2: 0, 1 (2 of the 3 needed); on release 0.1: 3",
      );
      const { epoch } = await network.status(0);
      await network.until("has ended a whole epoch since", (it) => it.epoch >= epoch + 2);
      await network.assertPeace();
      const { protocol, length } = await network.status(0);
      assert.equal(protocol, 1);
      before = length;
    });

    await step(t, "the third consents, and the three leave the straggler behind", async () => {
      consentedMs = Date.now();
      await consent(2);
      await network.until("runs protocol 2", ({ protocol }) => protocol === 2, [0, 1, 2]);
      after = (await network.status(0)).length;
      await network.grows([0, 1, 2]);
      await statusShows("protocol 2; on release 0.1: 3, which must be upgraded to take part");
      assert((await network.status(3)).length <= after);
      await network.assertPeace([0, 1, 2]);
    });

    await step(t, "a straggler that cannot mark its home stops, and says what to do", async () => {
      await network.stop(3);
      // This stops root too, as a folder's mode would not.
      const obstacle = `${keys}.validator.draft`;
      Deno.mkdirSync(join(obstacle, "full"), { recursive: true });
      await fails(
        ["node", "--home", network.homeOf(3)],
        /runs protocol 2.*cannot rewrite \S+vault\/keys.json.*run aleph upgrade/,
      );
      Deno.removeSync(obstacle, { recursive: true });
    });

    await step(t, "the straggler rejoins without consenting, and completes a quorum", async () => {
      await network.start(3);
      await network.until("orders", (it) => it.protocol === 2 && it.state === "ordering", [3]);
      await network.stop(0, "SIGKILL");
      const { epoch } = await network.status(1);
      await network.until("has sealed an epoch", (it) => it.epoch > epoch, [1, 2, 3]);
      await network.grows([1, 2, 3]);
      await network.start(0);
      await statusShows("protocol 2");
    });

    await step(t, "every transaction is ordered once, and the coin is the same", async () => {
      const sent = await load.end();
      assertHolds(await commonLog(network, sent.length), sent);
      assert.equal(await toss(), firstToss);
      await network.assertPeace();
    });

    await step(t, "entries have no time before the move, and a time after it", async () => {
      const timesOf = async (index) => (await network.log(index)).map(({ time }) => time);
      const times = await timesOf(3);
      for (const index of [0, 1, 2]) assert.deepEqual(await timesOf(index), times);
      const first = times.findIndex((time) => time !== undefined);
      assert(before > 0 && before <= first && first <= after, `${[before, first, after]}`);
      times.slice(first).concat(Date.now()).reduce((previous, time) => {
        assert(previous <= time, `${time} follows ${previous}`);
        return time;
      }, consentedMs);
    });

    await step(t, "0.1 refuses a home that consents or holds the seal, data or not", async () => {
      await Promise.all(network.all.map((index) => network.stop(index)));
      assert(Deno.lstatSync(join(network.homeOf(3), "keys.json")).isSymlink);
      assert.equal(JSON.parse(Deno.readTextFileSync(keys)).consents, false);
      for (const home of [0, 3].map((index) => network.homeOf(index))) {
        Deno.removeSync(join(home, "data"), { recursive: true });
        await fails(["node", "--home", home], /has format aleph-keys\/2/, OLD);
      }
    });
  }));
