import assert from "node:assert/strict";
import { validatorRoutes } from "../../host/http/log_routes.ts";
import { serveRoutes } from "../../host/http/server.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { texts, waitFor } from "../support/network.ts";
import { never } from "./liars.ts";
import { Rig } from "./rig.ts";

const says = (first: number) => ({ query }, honest) =>
  query.type === "head" ? honest() : { type: "pruned", first };
const callsOf = (client, position: number) => [
  client.tail({ from: position }).next().then(({ value }) => value),
  client.proof(position),
  client.toss(position),
];

Deno.test("a reader is told what is pruned, and is never moved on", async (t) => {
  await using rig = new Rig();
  const writer = rig.client();
  for (const key of texts("key", 6)) await writer.submit("old", { key });
  await rig.order("last");
  const served = async (position: number) => {
    const answers = await Promise.all(callsOf(rig.client(), position));
    assert.deepEqual(answers.map((it) => it.position), [position, position, position]);
  };
  const refused = (position: number, first: number) =>
    Promise.all(
      callsOf(rig.client(), position).map((call) =>
        assert.rejects(call, {
          code: "pruned",
          first,
          message: RegExp(`starts at position ${first} `),
        })
      ),
    );

  await t.step("once all have pruned", async () => {
    rig.firsts = [4, 4, 4, 4];
    await refused(3, 4);
    await assert.rejects(rig.client().tail().next(), { code: "pruned", first: 4 });
    await served(4);
  });

  await t.step("a liar cannot choose `first`", async () => {
    for (const first of [1, 1e9]) {
      rig.fronts = [says(first)];
      await refused(0, 4);
    }
  });

  await t.step("an archive is found, although it is busy at first", async () => {
    for (const archive of range(4)) {
      let refusals = 6;
      rig.firsts = range(4).map((i) => i === archive ? 0 : 4);
      rig.fronts = range(4).map((i) => ({ query }, honest) =>
        i === archive && query.type !== "head" && refusals-- > 0
          ? { type: "refused", code: "rate-limited", reason: "" }
          : honest()
      );
      await served(0);
    }
  });

  await t.step("one liar's word fails no call, although no other answers", async () => {
    rig.firsts = [0, 0, 0, 0];
    rig.fronts = [says(4), null, null, null];
    rig.faults.length = 0;
    const calls = served(0);
    await waitFor(
      "it has often said so",
      () => rig.faults.filter((it) => /starts/.test(it)).length > 9,
    );
    rig.fronts[3] = undefined;
    await calls;
  });

  await t.step("one that is down and one that stalls keep nobody waiting for ever", async () => {
    rig.firsts = [4, 4, 4, 4];
    rig.fronts = [null, never];
    const calls = [rig.client().tail().next(), rig.client({ timeoutMs: 4000 }).proof(0)];
    await Promise.all(calls.map((call) => assert.rejects(call, { code: "pruned", first: 4 })));
    rig.fronts = [];
  });

  await t.step("a repeat of a pruned entry fails alone", async () => {
    const client = rig.client();
    const [old, fresh] = [client.submit("old", { key: texts("key", 1)[0] }), client.submit("new")];
    await assert.rejects(old, { code: "pruned", first: 4 });
    assert.equal(await fresh, 7);
  });

  await t.step("version 1 is told `unavailable`, and the head needs no entry", async () => {
    for (const type of ["read", "proof", "toss", "receipts"]) {
      const query = { type, position: 0, from: 0, to: 1 };
      assert.equal((await rig.ask(0, query)).code, "unavailable");
      assert.deepEqual(await rig.ask(0, query, 2), { type: "pruned", first: 4 });
    }
    await rig.order("newest");
    rig.firsts[0] = 9;
    assert.equal((await rig.ask(0, { type: "head", length: 0 })).certificate.checkpoint.length, 9);
  });

  await t.step("HTTP answers 410", async () => {
    const address = { httpHost: "127.0.0.1", httpPort: freePorts(), httpNames: [] };
    await using running = new AsyncDisposableStack();
    running.adopt(
      await serveRoutes(validatorRoutes(rig.validators[1]), address, () => {}),
      (it) => it.close(),
    );
    for (const path of ["log", "log?from=3", "proof/3", "toss/3"]) {
      const response = await fetch(`http://127.0.0.1:${address.httpPort}/${path}`);
      const { code, first } = await response.json();
      assert.deepEqual([response.status, code, first], [410, "pruned", 4]);
    }
  });
});

for (const hasArchive of [false, true]) {
  const outcome = hasArchive ? "goes on at an archive" : "fails";
  Deno.test(`a search that meets \`pruned\` ${outcome}, and sends nothing again`, async () => {
    await using rig = new Rig({ duplicateWindow: 64 });
    const passed = Promise.withResolvers<void>();
    let [sendings, searches] = [0, 0];
    let sentAtSearch;
    rig.fronts = range(4).map((i) => async ({ query }, honest) => {
      if (query.type === "receipts" && searches++ === 0) {
        sentAtSearch = sendings;
        rig.firsts = range(4).map((it) => hasArchive && it === (i + 3) % 4 ? 0 : 50);
      }
      if (query.type !== "submit") return honest();
      if (sendings++ > 0) return passed.promise.then(() => honest());
      await honest();
      for (const round of range(4)) await rig.order(...texts(`${round}`, 25));
      passed.resolve();
      return { type: "refused", code: "unavailable", reason: "" };
    });
    const mine = rig.client().submit("mine");
    if (hasArchive) assert.equal(await mine, 0);
    else await assert.rejects(mine, { code: "pruned", first: 50 });
    assert.equal(sendings, sentAtSearch);
    assert.equal(rig.validators[0].length, 101);
  });
}
