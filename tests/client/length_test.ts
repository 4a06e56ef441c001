import assert from "node:assert/strict";
import { startMemoryNetwork, verify } from "../../mod.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { MAX_QUEUED_READS } from "../../transport/service/read_queue.ts";
import { FollowRig, SMALL } from "../follower/rig.ts";
import { asFirstRelease, Rig } from "./rig.ts";

const positionsOf = async (entries) => (await Array.fromAsync(entries)).map((it) => it.position);

Deno.test("length, get, find and a finite tail read what another client wrote", async () => {
  await using network = startMemoryNetwork();
  await using reader = network.client();
  assert.equal(await reader.length(), 0);
  const writer = network.client();
  await network.stop(2);
  for (const i of range(5)) {
    assert.equal(await reader.find(`text ${i}`, { key: `${i}` }), undefined);
    await writer.submit(`text ${i}`, { key: `${i}` });
    assert.deepEqual(await Promise.all([reader.length(), reader.length()]), [i + 1, i + 1]);
    assert.equal(await reader.find(utf8(`text ${i}`), { key: `${i}` }), i);
  }
  assert.deepEqual(await reader.get(3), (await reader.tail({ from: 3 }).next()).value);
  assert.deepEqual(await positionsOf(reader.tail({ from: 1, to: 3 })), [1, 2]);
  assert.deepEqual(await positionsOf(reader.tail({ from: 9, to: 9 })), []);
  const waiting = positionsOf(reader.tail({ from: 4, to: 6 }));
  await writer.submit("long key", { key: "k".repeat(300) });
  assert.deepEqual(await waiting, [4, 5]);
  assert.equal(await reader.find("long key", { key: "k".repeat(300) }), 5);
  await assert.rejects(reader.get(6), { code: "not-found" });
  for (const call of [reader.get(-1), reader.find("x"), reader.tail({ to: 0.5 }).next()]) {
    await assert.rejects(call, { code: "invalid" });
  }
  await network.stop(3);
  await assert.rejects(
    network.client({ timeoutMs: 200 }).length(),
    /3 validators must vouch, and 2/,
  );
  const stopping = new AbortController();
  const [aborted, open] = [reader.length({ signal: stopping.signal }), reader.length()];
  stopping.abort("enough");
  await assert.rejects(aborted, (reason) => reason === "enough");
  await Promise.all([assert.rejects(open, { code: "closed" }), reader[Symbol.asyncDispose]()]);
});

Deno.test("verify ties a proof or a toss to its content", async () => {
  await using network = startMemoryNetwork();
  const client = network.client();
  await client.submit("pay Bob 7", { key: "k" });
  for (const document of [await client.proof(0), await client.toss(0)]) {
    const check = (content) => verify(network.committee, document, content);
    assert.equal(check({ key: "k", data: "pay Bob 7" }).position, 0);
    assert.equal(check(await client.get(0)).position, 0);
    for (const [key, data] of [["k", "pay Bob 8"], ["kp", "ay Bob 7"], ["", "pay Bob 7"]]) {
      assert.throws(() => check({ key, data }), { code: "false-proof" });
    }
    for (const content of [{ data: "pay Bob 7" }, {}, null, "pay Bob 7"]) {
      assert.throws(() => check(content), { code: "invalid" });
    }
  }
  const evidence = {
    format: "aleph-evidence/1",
    committee: (await client.proof(0)).committee,
    forks: [],
  };
  assert.throws(() => verify(network.committee, evidence, { key: "", data: "" }), /about no entry/);
});

Deno.test("a voucher counts for its own question, signer and length alone", async () => {
  await using rig = new Rig();
  await rig.order("a");
  const client = rig.client({ timeoutMs: 150 });
  const old = await rig.ask(1, { type: "vouch", validator: 1, nonce: "0".repeat(64) }, 2);
  await rig.order("b");
  const proof = rig.validators[1].proof(0);
  const lies = [
    () => old,
    ({ query }) => rig.ask(2, { ...query, validator: 2, id: undefined }, 2),
    async ({ query }, honest) => ({
      ...await honest({ ...query, id: undefined }),
      certificate: old.certificate,
    }),
    () => ({ type: "found", proof }),
    ({ query }) => ({ type: "found", proof: { ...proof, id: query.id ?? proof.id } }),
  ];
  for (const lie of lies) {
    rig.fronts = [null, lie];
    await assert.rejects(client.length(), /validator 1: a false answer/);
    await assert.rejects(client.find("c", { key: "c" }), /validator 1: a false answer/);
  }
  // A server in between drops the id, so as to have an entry pass for missing.
  rig.fronts = range(4).map(() => ({ query }, honest) => honest({ ...query, id: undefined }));
  await assert.rejects(client.find("a", { key: "a" }), { code: "unavailable" });
});

Deno.test("a call does not share an inquiry that began before it", async () => {
  await using rig = new Rig();
  const { promise: released, resolve: release } = Promise.withResolvers();
  const answers = [];
  rig.fronts = range(4).map(() => async (_, honest) => {
    const answer = await honest();
    answers.push(answer);
    return await released.then(() => answer);
  });
  const client = rig.client();
  const early = client.length();
  while (answers.length < 4) await new Promise((resolve) => setTimeout(resolve, 1));
  await rig.order("a");
  const late = range(100).map(() => client.length());
  release();
  assert.equal(await early, 0);
  assert.deepEqual(new Set(await Promise.all(late)), new Set([1]));
  assert.equal(rig.asked.length, 8);
});

Deno.test("release 0.1, or one validator's address, is named as the cause at once", async () => {
  await using rig = new Rig({ protocol: 1 });
  await rig.order("a");
  rig.fronts = [asFirstRelease];
  assert.equal(await rig.client().length(), 1);
  rig.fronts = range(4).map(() => asFirstRelease);
  await assert.rejects(rig.client({ timeoutMs: Infinity }).length(), /runs release 0.1/);
  assert.deepEqual((await rig.client().get(0)).data, utf8("a"));
  await using one = new VerifyingClient(rig.committee, directChannel(() => rig.services[1]));
  await assert.rejects(one.length(), /vouches for itself alone/);
  assert.equal(await one.find("a", { key: "a" }), 0);
});

Deno.test("a follower that lags fetches the validators' vouchers, and finds what is pruned", async () => {
  await using rig = new FollowRig({ retention: SMALL });
  const follower = rig.follow({ validators: false });
  const client = rig.client(follower);
  const position = await client.submit("first", { key: "k" });
  while (rig.services.some(({ validator }) => validator.first === 0)) await rig.order(4);
  assert.deepEqual([follower.length, await client.length()], [0, rig.validator.length]);
  assert.equal(await client.find("first", { key: "k" }), position);
  assert.equal(await client.find("first", { key: "other" }), undefined);
  rig.fronts = [null, null];
  await assert.rejects(rig.client(follower, { timeoutMs: 200 }).length(), { code: "unavailable" });
});

Deno.test("the proof that a find gets waits within the budget of reads", async () => {
  await using rig = new Rig();
  await rig.order("a");
  const { id } = await rig.client().get(0);
  const [service] = rig.services;
  // An answer of this size uses up the budget for seconds.
  await service.reads.run(() => ({ length: 2 ** 30 }));
  const query = { type: "vouch", validator: 0, nonce: id, id };
  const answers = range(MAX_QUEUED_READS + 1).map(() => rig.ask(0, query, 2));
  assert.equal((await answers.at(-1)).code, "rate-limited");
  assert.equal((await rig.ask(0, { ...query, id: undefined }, 2)).type, "vouched");
});
