import assert from "node:assert/strict";
import { CONFIG_FILE, homeIn } from "../../host/home/home.ts";
import { validatorRoutes } from "../../host/http/log_routes.ts";
import { serveRoutes } from "../../host/http/server.ts";
import { KiB, range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { ChannelMeter } from "../../transport/client/channel_meter.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { Cli, tempDir } from "../support/cli.ts";
import { texts, waitFor } from "../support/network.ts";
import { never } from "./liars.ts";
import { asFirstRelease, Rig } from "./rig.ts";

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

Deno.test("repeats of pruned entries cost no other call its position", async (t) => {
  await using rig = new Rig();
  const old = texts("old", 8);
  for (const text of old) await rig.order(text);
  rig.firsts = [1, 1, 1, 1];
  const outcomes = (client, sent: string[]) =>
    Promise.all(sent.map((key) => client.submit(key, { key }).catch((error) => error.code)));

  await t.step("in order, and the client goes on", async () => {
    const client = rig.client({ ordered: true });
    const batch = outcomes(client, ["a", old[0], "b"]);
    await Promise.resolve().then(() => {});
    assert.deepEqual(await Promise.all([batch, outcomes(client, ["c"])]), [[8, "pruned", 9], [10]]);
    assert.deepEqual(await outcomes(client, [old[0]]), ["pruned"]);
    assert.equal(await client.submit("d"), 11);
  });

  await t.step("where the receipts do not fit one answer", async () => {
    rig.fronts = range(4).map(() => async (_, honest) => {
      const answer = await honest();
      return answer.receipts ? { ...answer, receipts: answer.receipts.slice(0, 1) } : answer;
    });
    assert.deepEqual(await outcomes(rig.client(), old), ["pruned", ...range(8).slice(1)]);
  });

  await t.step("where the calls travel in several parts", async () => {
    const refused = Promise.withResolvers<void>();
    let refusals = 0;
    rig.fronts = range(4).map(() => async ({ query }, honest) => {
      if (query.payload?.length > 100 * KiB) await refused.promise;
      const answer = await honest();
      if (answer.type === "pruned" && ++refusals === 4) setTimeout(refused.resolve);
      return answer;
    });
    const client = rig.client({ meter: new ChannelMeter(() => Promise.resolve()) });
    const length = Math.max(...rig.validators.map((it) => it.length));
    const calls = [outcomes(client, [old[0]]), client.submit(new Uint8Array(200 * KiB))];
    assert.deepEqual(await Promise.all(calls), [["pruned"], length]);
  });
});

Deno.test("a liar cannot put `first` at or before the position that was asked for", async () => {
  await using rig = new Rig();
  await rig.order("zero");
  await rig.order("one");
  rig.firsts = [0, 2, 2, 2];
  // It hides the time, and calls pruned the earlier block that the client then asks for.
  const liar = (request, honest) =>
    request.query.position === 0 ? { type: "pruned", first: 1 } : asFirstRelease(request, honest);
  rig.fronts = [liar, undefined, null, null];
  const message = /validator 0: a false answer/;
  await assert.rejects(rig.client({ timeoutMs: 1000 }).proof(1), { code: "unavailable", message });
});

Deno.test("an ordered client whose search meets `pruned` sends nothing later", async () => {
  await using rig = new Rig();
  const client = rig.client({ ordered: true });
  await client.submit("zero");
  await rig.order("one");
  const { certificate } = await rig.ask(0, { type: "head", length: 2 });
  let sendings = 0;
  rig.firsts = [2, 2, 2, 2];
  rig.fronts = range(4).map(() => ({ query }, honest) => {
    if (!query.payload) return honest();
    if (sendings++ > 0) return { type: "stale", certificate };
    return { type: "refused", code: "unavailable", reason: "" };
  });
  await assert.rejects(client.submit("perhaps lost"), { code: "pruned" });
  rig.fronts = [];
  await assert.rejects(client.submit("behind it"), { code: "pruned" });
});

Deno.test("the tail command says that it waits on a pruned log, after other warnings too", async () => {
  await using rig = new Rig();
  await rig.order("gone");
  rig.firsts[0] = 1;
  using dir = tempDir();
  await using servers = new AsyncDisposableStack();
  let isBusy = true;
  Deno.writeTextFileSync(`${dir.path}/committee.json`, committeeText(rig.committee));
  for (const i of range(4)) {
    const answer = async (request: Request) =>
      i > 0
        ? new Response("", { status: 503 })
        : new Response(await rig.services[0].answer(await request.bytes(), () => isBusy));
    const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, answer);
    servers.defer(() => server.shutdown());
    Deno.mkdirSync(homeIn(dir.path, i));
    const config = { format: "aleph-config/1", httpPort: server.addr.port };
    Deno.writeTextFileSync(`${homeIn(dir.path, i)}/${CONFIG_FILE}`, JSON.stringify(config));
  }
  await using tail = new Cli(["tail", "--dir", dir.path]);
  const says = (text: string) => waitFor(text, () => tail.stderr.includes(text), 15_000);
  await says("validator 0: its link to NATS is busy");
  isBusy = false;
  await says("validator 0: its log starts at position 1");
  assert.equal(tail.stdout, "");
});
