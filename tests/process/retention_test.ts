import assert from "node:assert/strict";
import { join } from "node:path";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { aleph } from "../support/cli.ts";
import { withNetwork } from "../support/network.ts";

function bytesIn(dir, pattern) {
  return [...Deno.readDirSync(dir)].filter(({ name }) => pattern.test(name))
    .reduce((sum, { name }) => sum + Deno.statSync(join(dir, name)).size, 0);
}

Deno.test("a validator rejoins after all others have pruned past it, and disks stay small", () =>
  withNetwork({ epochBytes: 2 * MiB, retain: "16MiB" }, async (network) => {
    await network.post(3, "before");
    await network.stop(3);
    const text = "x".repeat(200 * KiB);
    await Promise.all(
      range(12).map(async (i) => {
        for (const _ of range(16)) await network.post(i % 3, text);
      }),
    );
    await network.until("has pruned", ({ first }) => first > 1, [0, 1, 2]);

    await network.start(3);
    await network.until("has rejoined", (it) => it.state === "ordering" && it.length === 193, [3]);
    await network.stop(0);
    assert.equal((await network.post(3, "after")).position, 193);
    const { first, warnings } = await network.status(3);
    assert(first > 1 && !warnings.join().includes("set-aside"));
    assert.deepEqual(await network.page(3, 190, 3), await network.page(1, 190, 3));
    const metrics = await (await fetch(`${network.urls[3]}/metrics`)).text();
    assert.match(metrics, /^aleph_skips_total 1$/m);
    assert.match(metrics, /^aleph_disk_free_bytes [1-9]/m);

    await Promise.all(network.all.map((i) => network.stop(i)));
    for (const i of network.all) {
      const data = join(network.homeOf(i), "data");
      const [log, all] = [bytesIn(data, /^log\./), bytesIn(data, /./)];
      console.log(`validator ${i}: ${log} bytes of log, ${all} in all, after 37.5 MiB`);
      // One piece, and block 0; then two journals, each of an epoch and the units beyond its end.
      assert(log > 12 * MiB && log <= 17.5 * MiB);
      assert(all - log <= 2 * (2 * MiB + 4 * MiB));
    }
  }));

Deno.test("a retention that makes no sense is refused with examples", async () => {
  const { code, stderr } = await aleph(["node", "--home", "none", "--retain", "soon"]);
  assert.match(stderr, /retain.*must be a size such as 16MiB/);
  assert.equal(code, 1);
});
