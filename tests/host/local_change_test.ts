import assert from "node:assert/strict";
import { initNetwork } from "../../host/home/init.ts";
import { LocalNetwork } from "../../host/processes/local_network.ts";
import { postTransaction, statusOf } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";

Deno.test("a local network on the in-memory bus adds and replaces a validator, and resumes", async () => {
  using dir = tempDir();
  const nats = ["nats://127.0.0.1:1"];
  initNetwork(dir.path, freePorts(), { network: "dev", mode: "quick", dealer: true, nats });
  const run = async (body) => {
    const network = new LocalNetwork({
      dir: dir.path,
      bus: "memory",
      freePort: freePorts,
      onLine() {},
    });
    await network.open().then(() => body(network)).finally(() => network.close());
  };
  const order = (network, index) =>
    waitFor("it orders", () => postTransaction([network.urls[index]], utf8("a"), `${index}`));

  await run(async (network) => {
    await assert.rejects(network.change({ add: 1, removed: [9] }), /9 is not a member/);
    assert.deepEqual(network.homes, [0]);
    assert.equal(await network.addValidator(), 1);
    assert.equal((await order(network, 0)).position, 0);
    assert.equal(await network.replaceValidator(0), 2);
    assert.equal(network.isRunning(0), false);
  });
  await run(async (network) => {
    assert.deepEqual([network.homes, network.active], [[0, 1, 2], [1, 2]]);
    assert.equal((await order(network, 2)).position, 1);
    assert.deepEqual((await statusOf(network.urls[2])).members, [1, 2]);
  });
});
