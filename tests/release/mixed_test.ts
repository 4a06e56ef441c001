// Validators 1 and 2 run release 0.1. The other two consent, which is one fewer than a quorum.
import assert from "node:assert/strict";
import { assertHolds } from "../support/network.ts";
import { step } from "../support/step.ts";
import { OLD } from "./first_release.ts";
import { byCeremony, commonLog, succeeds, withMixed } from "./network.ts";

for (const mode of ["quick", "rbc"]) {
  const make = byCeremony(["--mode", mode, "--epoch-rounds", 6], [{}, OLD, OLD, {}]);

  Deno.test(`a committee of both releases, in ${mode} mode`, (t) =>
    withMixed(make, async (network) => {
      await step(t, "makes its keys without a dealer", async () => {
        await network.openWithOld([1, 2]);
        await network.until("holds a share", (status) => status.holdsCoinShare);
      });

      await step(t, "orders one log over several epochs, and tosses alike", async () => {
        await using load = await network.load();
        await network.until("is in epoch 3", ({ epoch }) => epoch >= 3);
        const sent = await load.end();
        assertHolds(await commonLog(network, sent.length), sent);
        const toss = (i) => succeeds(["toss", "--position", 0, "--home", network.homeOf(i)]);
        assert.equal(await toss(0), await toss(1));
      });

      await step(t, "cannot vouch for a length, and says why", async () => {
        await using client = await network.client();
        await assert.rejects(client.length(), /validator 1, 2: it runs release 0.1/);
        const entry = await client.get(0);
        assert.equal(await client.submit(entry.data, entry), 0);
      });

      await step(t, "falls idle under protocol 1, and nobody was blamed", async () => {
        await network.idle();
        for (const index of [0, 3]) {
          const { protocol, consents } = await network.status(index);
          assert.deepEqual({ protocol, consents }, { protocol: 1, consents: [0, 3] });
        }
        await network.assertPeace();
      });
    }));
}
