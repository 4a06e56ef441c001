import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { initNetwork } from "../../host/home/init.ts";
import { exists } from "../../host/home/json_file.ts";
import { LocalNetwork } from "../../host/processes/local_network.ts";
import { startNode } from "../../host/validator/wiring.ts";
import { statusOf } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";

Deno.test("one that starts after it has left does not retire before it has seen its queues", async () => {
  using dir = tempDir();
  await using broken = createServer((socket) => socket.destroy());
  await once(broken.listen(0, "127.0.0.1"), "listening");
  const nats = [`nats://127.0.0.1:${broken.address().port}`];
  initNetwork(dir.path, freePorts(), { network: "dev", mode: "quick", dealer: true, nats });
  const network = new LocalNetwork({
    dir: dir.path,
    bus: "memory",
    freePort: freePorts,
    onLine() {},
  });
  try {
    await network.open();
    await network.replaceValidator(0);
    // So that its disk holds the new committee's first seal.
    await network.start(0);
    const { sinceEpoch } = network.committee;
    await waitFor("it moves on", async () => (await statusOf(network.urls[0])).epoch > sinceEpoch);
  } finally {
    await network.close();
  }
  // As if it had been killed while all else was done, and its queues still held something.
  const mark = `${dir.path}/v0/data/retired`;
  Deno.removeSync(mark);

  const said: string[] = [];
  const node = await startNode({ home: `${dir.path}/v0`, logger: (_, text) => said.push(text) });
  const { role } = node.validator;
  node.stop();
  await node.stopped;
  assert.equal(role, "leaving");
  assert.doesNotMatch(said.join(), /retired/);
  assert.equal(exists(mark), false);
});
