import assert from "node:assert/strict";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { checkAgreement } from "../../scripts/trials/agreement.ts";
import { edgeNetwork, OBJECT } from "../../scripts/trials/edge_network.ts";

Deno.test("an object whose write fails stops its validator, and starts it again", async () => {
  await using edge = await edgeNetwork();
  const { network } = edge;
  const running = [0, 1, OBJECT];
  const entry = sourcePath("tests/edge/failing_worker.ts");
  const [workerd] = await Promise.all([
    edge.startObject("object", { entry }),
    network.open([0, 1]),
  ]);
  await network.post(OBJECT, "before");
  await (await fetch(`${workerd.url}/break`)).body.cancel();
  assert.equal((await network.post(0, "after")).position, 1);
  await checkAgreement(network, running, 2);
  await network.ordering(running);
  assert.match(workerd.child.lines.join("\n"), /"started"[^]*the storage is full[^]*"started"/);
});
