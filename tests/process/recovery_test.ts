import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { readHome } from "../../host/home/home.ts";
import { Child } from "../../host/processes/child.ts";
import { denoRun, permissionsOf, sourcePath } from "../../host/processes/validator_process.ts";
import { assertFeed } from "../support/bus.ts";
import { aleph } from "../support/cli.ts";
import { assertHolds, texts, waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

Deno.test("a validator recovers from what happens to its disk", (t) =>
  withNetwork({ dealer: false, epochRounds: 20 }, async (network) => {
    const nats = await network.connect();
    const data = join(network.homeOf(0), "data");
    const backup = join(network.options.dir, "backup");
    const sent: string[] = [];
    const order = async (index, prefix, count) => {
      for (const text of texts(prefix, count)) await network.post(index, text);
      sent.push(...texts(prefix, count));
    };
    /** With validator 3 down, nothing is ordered unless validator 0 makes units again. */
    const rejoins = async (prefix) => {
      await network.start(0);
      await network.until("is whole", (it) => it.state === "ordering" && it.holdsCoinShare, [0]);
      await network.stop(3);
      await order(0, prefix, 3);
      await network.start(3);
      const log = await network.agreedLog(sent.length);
      assertHolds(log, sent);
      await assertFeed(nats, log);
      await network.ordering();
      for (const i of network.all) assert.deepEqual((await network.status(i)).forkers, []);
    };
    await order(0, "first", 10);

    await step(t, "a second process on its home is refused", async () => {
      const { code, stderr } = await aleph(["node", "--home", network.homeOf(0)]);
      assert.match(stderr, /v0 is in use by another process/);
      assert.equal(code, 1);
    });

    await step(t, "torn tails", async () => {
      await network.stop(0, "SIGKILL");
      cpSync(data, backup, { recursive: true });
      for (const { name } of Deno.readDirSync(data)) {
        if (!/^journal\.\d+$|^log\.(blocks|ids|index|tree)$/.test(name)) continue;
        Deno.writeFileSync(join(data, name), Uint8Array.of(0, 0, 1, 7, 9), { append: true });
      }
      await rejoins("torn");
    });

    await step(t, "data/ is deleted, on an idle network", async () => {
      await network.stop(0);
      Deno.removeSync(data, { recursive: true });
      await rejoins("wiped");
    });

    await step(t, "data/ is restored from an old backup", async () => {
      await network.stop(0);
      Deno.removeSync(data, { recursive: true });
      cpSync(backup, data, { recursive: true });
      await rejoins("stale");
    });

    await step(t, "a damaged entry is never served, and is fetched again", async () => {
      const log = await network.log(1);
      const served = new Set();
      await network.stop(0);
      const blocks = Deno.readFileSync(join(data, "log.blocks"));
      const at = new TextDecoder("latin1").decode(blocks).indexOf("first-4");
      assert.ok(at > 0);
      blocks[at] ^= 1;
      Deno.writeFileSync(join(data, "log.blocks"), blocks);
      await network.start(0);
      await waitFor("it serves the whole log", async () => {
        const page = await network.page(0, 0);
        for (const line of page) served.add(JSON.stringify(line));
        return page.length === log.length;
      });
      assert.deepEqual([...served], log.map((line) => JSON.stringify(line)));
      await rejoins("damaged");
    });

    await step(t, "a write that fails stops it, and it resumes once there is room", async () => {
      await network.stop(0);
      const home = readHome(network.homeOf(0));
      const validator = [
        ...denoRun(),
        ...permissionsOf(home),
        sourcePath("host/processes/validator_main.ts"),
        home.dir,
      ];
      // No file may grow past 2,000 blocks, which is 1 or 2 MB depending on the shell.
      const limited = new Child(
        ["sh", "-c", `trap '' XFSZ; ulimit -f 2000; exec "$@"`, "sh", ...validator],
        { onLine() {} },
      );
      try {
        await network.ordering([0]);
        await order(1, "x".repeat(200_000), 12);
        await waitFor("it ends", () => !limited.running);
        assert.equal(await limited.exited, 1);
        assert.match(limited.lines.at(-1), /disk.*too large/i);
      } finally {
        await limited.stop();
      }
      await rejoins("full");
    });
  }));

Deno.test("sign-again brings back three restored validators, and none signs before the fourth is there", () =>
  withNetwork({}, async (network) => {
    const restored = [1, 2, 3];
    const dataOf = (i) => join(network.homeOf(i), "data");
    const backupOf = (i) => join(network.options.dir, `backup-${i}`);
    const signAgain = (i, ...flags) => aleph(["sign-again", "--home", network.homeOf(i), ...flags]);
    const forAll = (indices, act) => Promise.all(indices.map((i) => act(i)));
    await network.post(0, "before");
    await forAll(restored, (i) => network.stop(i));
    for (const i of restored) cpSync(dataOf(i), backupOf(i), { recursive: true });
    await forAll(restored, (i) => network.start(i));
    for (const i of restored) await network.post(i, `later ${i}`);
    await network.agreedLog(4);
    await forAll(network.all, (i) => network.stop(i));
    for (const i of restored) Deno.removeSync(dataOf(i), { recursive: true });
    for (const i of [1, 2]) cpSync(backupOf(i), dataOf(i), { recursive: true });

    // Nobody has told them, and they still notice.
    await forAll(restored, (i) => network.start(i));
    await network.until(
      "waits",
      ({ reason }) => /restored.*for validator 0$/.test(reason),
      restored,
    );
    await network.start(0);
    await network.until("observes", ({ reason }) => /see sign-again/.test(reason), restored);

    assert.match((await signAgain(1)).stderr, /in use by another process/);
    assert.match((await signAgain(1, "--without", "1")).stderr, /names no peer/);
    await forAll(restored, async (i) => {
      await network.stop(i);
      assert.equal((await signAgain(i)).code, 0);
      await network.start(i);
    });
    await network.ordering();
    await network.post(3, "afterwards");
    const later = restored.map((i) => `later ${i}`);
    assertHolds(await network.agreedLog(5), ["before", ...later, "afterwards"]);
    for (const i of network.all) assert.deepEqual((await network.status(i)).forkers, []);
  }));
