import assert from "node:assert/strict";
import { initNetwork } from "../../host/home/init.ts";
import { markKeys } from "../../host/home/keys_file.ts";
import { noteCodec } from "../../protocol/change/note.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { GENESIS_STANDING } from "../../protocol/change/standing.ts";
import { encode } from "../../protocol/codec.ts";
import { secretKeysFrom } from "../../protocol/keys.ts";
import { signerOf } from "../../protocol/signing.ts";
import { LocalNetwork } from "../../host/processes/local_network.ts";
import { postTransaction, request, statusOf } from "../../scripts/cli/requests.ts";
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

Deno.test("a change needs protocol 2, and the HTTP port takes no note that its author has not signed", async () => {
  using dir = tempDir();
  const nats = ["nats://127.0.0.1:1"];
  const committee = initNetwork(dir.path, freePorts(), {
    network: "dev",
    mode: "quick",
    dealer: true,
    nats,
  });
  const path = `${dir.path}/v0/keys.json`;
  const keys = JSON.parse(Deno.readTextFileSync(path));
  Deno.writeTextFileSync(path, JSON.stringify({ ...keys, consents: false, firstProtocol: 1 }));
  const network = new LocalNetwork({ dir: dir.path, bus: "memory", onLine() {} });
  await network.open();
  try {
    await assert.rejects(network.change({ mode: "rbc" }), /runs protocol 1/);
    markKeys(path, "operator");
    await waitFor("it upgrades", async () => (await statusOf(network.urls[0])).protocol === 2);
    const stranger = signerOf(committee, 0, secretKeysFrom(new Uint8Array(32)));
    const change = proposeChange(committee, 0, { mode: "rbc" });
    const forged = encode(noteCodec, approvalOf(committee, GENESIS_STANDING, stranger, change, 0));
    const post = (body) => request(network.urls[0], "/note", { method: "POST", body });
    await assert.rejects(post(forged), /not signed by its author/);
    await assert.rejects(post("{}"), /not a note/);
    await network.change({ mode: "rbc" });
    await waitFor("the mode has changed", () => network.committee.mode === "rbc");
  } finally {
    await network.close();
  }
});
