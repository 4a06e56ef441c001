import assert from "node:assert/strict";
import { initNetwork } from "../../host/home/init.ts";
import { Changer, MAX_NEWCOMERS } from "../../host/inspector/changer.ts";
import { Controls } from "../../host/inspector/controls.ts";
import { LocalNetwork } from "../../host/processes/local_network.ts";
import { range } from "../../protocol/bytes.ts";
import { request, statusOf } from "../../scripts/cli/requests.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";

Deno.test("a validator can be made to fork on the in-memory bus, before any unit exists", async () => {
  using dir = tempDir();
  const nats = range(4).map(() => "nats://127.0.0.1:1");
  initNetwork(dir.path, freePorts(4), { network: "dev", mode: "quick", dealer: true, nats });
  const network = new LocalNetwork({ dir: dir.path, bus: "memory", onLine() {} });
  await using controls = await Controls.open(network, () => {});
  await using _closing = { [Symbol.asyncDispose]: () => network.close() };
  await network.open();
  const status = () => statusOf(network.urls[1]);
  await waitFor("it orders", async () => (await status()).state === "ordering");
  await request(controls.url, "/0/fork", { method: "POST" });
  await waitFor("the fork is proven", async () => (await status()).forkers.length > 0);
  assert.deepEqual((await status()).forkers, [0]);
  const sent = await request(controls.url, "/1/tx", { method: "POST", body: "after" });
  assert.equal(typeof JSON.parse(sent).position, "number");
});

Deno.test("a page gets one change at a time, and only so many newcomers", async () => {
  const homes = range(4);
  const network = {
    homes,
    committee: { numbers: [0, 2, 3] },
    addValidator: () => Promise.resolve(homes.push(homes.length) - 1),
    replaceValidator: () => Promise.reject(new Error("too few run")),
  };
  const changer = new Changer(network);
  assert.throws(() => changer.begin(1), /1 is not a member; those are 0, 2, 3/);
  changer.begin(2);
  await changer.work;
  assert.equal(changer.changes.latest.failure, "too few run");
  for (const i of range(MAX_NEWCOMERS)) {
    changer.begin();
    assert.throws(() => changer.begin(0), /under way/);
    await changer.work;
    assert.equal(changer.changes.latest.newcomer, 4 + i);
  }
  for (const replaced of [undefined, 0]) assert.throws(() => changer.begin(replaced), /may add 8/);
});
