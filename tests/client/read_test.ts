import assert from "node:assert/strict";
import { startMemoryNetwork, verify } from "../../mod.ts";
import { range, toHex, utf8 } from "../../protocol/bytes.ts";
import { ValidatorPicker } from "../../transport/client/validator_picker.ts";
import { texts, waitFor } from "../support/network.ts";
import { type Lie, never, Stage, take } from "./liars.ts";

Deno.test("tail starts anywhere, waits for more, and gives the log's own entries", async () => {
  await using stage = new Stage({ dealer: false, epochRounds: 3 });
  const client = stage.client();
  const early = take(client.tail({ from: 7 }), 8);
  for (const round of range(3)) {
    await Promise.all(texts(`${round}`, 5).map((it) => client.submit(it)));
  }
  const log = await stage.texts();
  assert.deepEqual(await early, log.slice(7));
  for (const { position, id, key, data } of stage.serviceOf(0)!.validator.entries(0, 15)) {
    const { value } = await client.tail({ from: position }).next();
    assert.deepEqual([value.position, value.id, toHex(value.key)], [position, id, toHex(key)]);
    assert.equal(toHex(value.data), toHex(data));
  }
  const stopping = new AbortController();
  const waiting = client.tail({ from: 1000, signal: stopping.signal }).next();
  stopping.abort("enough");
  await assert.rejects(waiting, (reason) => reason === "enough");
  assert.match((await client.toss(3)).value, /^[0-9a-f]{64}$/);
});

const changed = (change): Lie => async (_, honest) => {
  const answer = structuredClone(await honest());
  change(answer.segment);
  return answer;
};
const LIES: Record<string, Lie> = {
  "stays silent": never,
  "has nothing": () => Promise.resolve({ type: "refused", code: "not-found", reason: "" }),
  "skips a block": (_, honest) => honest({ type: "read", position: 2 }),
  "repeats a block": (_, honest) => honest({ type: "read", position: 0 }),
  "changes a byte": changed(({ blocks: [{ body }] }) => body[body.length - 1]++),
  "drops a block": changed(({ blocks }) => blocks.splice(1, 1)),
  "gives no block": changed(({ blocks }) => blocks.length = 0),
  "forges a signature": changed(({ anchor }) => anchor.certificate.endorsements[0].signature[0]++),
};

Deno.test("whatever one validator tells it, a reader gets the truth", async (t) => {
  await using stage = new Stage();
  const log = texts("entry", 5);
  for (const text of log) await stage.client({ honest: true }).submit(text);
  await stage.texts();
  const named = async (liar: () => number | undefined) => {
    await waitFor("the liar is named", () => stage.faults.some((it) => it.validator === liar()));
    stage.faults.length = 0;
  };
  for (const [name, lie] of Object.entries(LIES)) {
    await t.step(`it ${name}`, async () => {
      const liar = stage.firstAsked("read", lie);
      assert.deepEqual(await take(stage.client().tail({ from: 1 }), 4), log.slice(1));
      await named(liar);
    });
  }
  for (const type of ["toss", "proof"] as const) {
    const truth = await stage.client({ honest: true })[type](1);
    const document = (json: string) => Promise.resolve({ type: "document" as const, json });
    const lies: Lie[] = [
      (_, honest) => honest({ type, position: 2 }),
      (_, honest) => honest({ type: type === "toss" ? "proof" : "toss", position: 1 }),
      () => document(JSON.stringify({ ...truth, id: "0".repeat(64) })),
      () => document("{"),
    ];
    await t.step(`it gives a false ${type}`, async () => {
      for (const lie of lies) {
        const liar = stage.firstAsked(type, lie);
        const { id, value } = await stage.client()[type](1);
        assert.deepEqual([id, value], [truth.id, truth.value]);
        await named(liar);
      }
    });
  }
  await t.step("three say that nothing is new, and are not asked in a spin", async () => {
    const old = await stage.ask(0, { type: "head", length: 0 });
    stage.lies = range(3).map(() => (query, honest) =>
      query.type === "head" ? Promise.resolve(old) : honest()
    );
    stage.asked.length = 0;
    const next = take(stage.client().tail({ from: 6 }), 1);
    await stage.client({ honest: true }).submit("new");
    assert.deepEqual(await next, ["new"]);
    assert.ok(stage.count("head") < 200);
  });
});

Deno.test("a validator that is slow but never late sits out, and cannot set the patience", () => {
  const picker = new ValidatorPicker({ committee: { numbers: [0, 1, 2, 3], f: 1 } }, 10);
  const taken = range(200).map(() => {
    const validator = picker.take(() => true)!;
    picker.release(validator);
    picker.answered(validator, validator === 1 ? 900 : 20);
    return validator;
  });
  assert.ok(taken.filter((it) => it === 1).length <= 3);
  assert.ok([0, 2, 3].every((honest) => taken.filter((it) => it === honest).length > 60));
  assert.equal(picker.patienceMs, 80);
});

Deno.test("a network in memory survives restarts, and its documents verify offline", async () => {
  const network = startMemoryNetwork({ mode: "rbc" });
  const client = network.client();
  const reading = take(client.tail(), 2);
  await client.submit("before");
  await Promise.all(range(4).map(network.stop));
  const after = client.submit("after");
  range(4).forEach(network.start);
  assert.equal(await after, 1);
  assert.deepEqual(await reading, ["before", "after"]);
  const [proof, toss] = [await client.proof(1), await client.toss(1)];
  await network.close();

  const untidy = `\uFEFF// ours\r\n${
    network.committee.replace(/[0-9a-f]{64,}/g, (it) => it.toUpperCase())
  }`;
  const utf16 = Uint16Array.from(untidy, (it) => it.charCodeAt(0));
  for (const committee of [untidy, JSON.parse(network.committee), utf8(untidy), utf16.buffer]) {
    assert.deepEqual(verify(committee, JSON.stringify(proof)), proof);
    assert.equal(verify(committee, utf8(JSON.stringify(toss))).value, toss.value);
    assert.throws(() => verify(committee, { ...proof, position: 0 }), { code: "false-proof" });
    assert.throws(() => verify(committee, { ...toss, value: toss.id }), { code: "false-proof" });
  }
  assert.throws(() => verify("committee.json", proof), {
    code: "invalid",
    message: /not its name/,
  });
  assert.throws(() => verify(network.committee.replace('"mode"', '"mood"'), proof), /"mood"/);
  assert.throws(() => startMemoryNetwork({ validators: 0 }), { code: "invalid" });
});
