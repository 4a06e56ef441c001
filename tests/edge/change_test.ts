import { readKeys } from "../../host/home/keys_file.ts";
import { startNode } from "../../host/validator/wiring.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { signerOf } from "../../protocol/signing.ts";
import { edgeNetwork, OBJECT } from "../../scripts/trials/edge_network.ts";

Deno.test("an object follows a change of committee, and knows of it after a kill", async () => {
  await using edge = await edgeNetwork({ epochRounds: 12 });
  await using stack = new AsyncDisposableStack();
  const { network } = edge;
  const workerd = await edge.startObject("object");
  const validators = [];
  for (const index of [0, 1, 2]) {
    const node = await startNode({ home: network.homeOf(index), logger: () => {} });
    validators.push(stack.adopt(node, (it) => (it.stop(), it.stopped)).validator);
  }
  await network.post(OBJECT, "first");
  await network.agreedLog(1);

  const change = proposeChange(network.committee, 0, { removed: [2] });
  for (const [index, validator] of validators.entries()) {
    const { committee, standing } = validator;
    const signer = signerOf(committee, index, readKeys(`${network.homeOf(index)}/keys.json`).keys);
    validator.handIn(approvalOf(committee, standing, signer, change, Date.now()));
  }
  // Three members tolerate no fault, so the object is needed.
  const members = [0, 1, OBJECT];
  const isChanged = (it) => `${it.members}` === `${members}` && it.state === "ordering";
  await network.until("orders in the new committee", isChanged, members);
  await network.post(OBJECT, "second");

  await workerd.kill();
  await workerd.resume();
  await network.post(OBJECT, "third");
  await network.until("is back", (it) => isChanged(it) && it.forkers.length === 0, members);
  await network.agreedLog(3, members);
});
