import assert from "node:assert/strict";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { assertHolds, enqueueAll, texts, withNetwork } from "../support/network.ts";

Deno.test("a validator on a cluster is replaced, and all that its queues took is ordered once", async () => {
  using dir = tempDir();
  await using stack = new AsyncDisposableStack();
  const port = freePorts(6);
  const routes = range(3).map((i) => `nats://127.0.0.1:${port + 3 + i}`);
  const urls = [];
  for (const i of range(3)) {
    const config = { cluster: { name: "c", listen: routes[i].slice(7), routes } };
    urls.push(stack.use(await natsServer(dir.path, config, port + i)).url);
  }
  await withNetwork({ validators: 2, servers: [urls.join(",")] }, async (network) => {
    const nats = await network.connect();
    const [before, after] = [texts("before", 40), texts("after", 40)];
    await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.1", before);
    const newcomer = await network.replaceValidator(1);
    assert.deepEqual(network.committee.numbers, [0, newcomer]);
    await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : `aleph.dev.tx.${newcomer}`, after);
    assertHolds(await network.agreedLog(80, [0, newcomer]), [...before, ...after]);
    const answer = await nats.request("aleph.dev.tx.1", "too late");
    assert.match(answer.json().error.description, /sealed/);
  });
});
