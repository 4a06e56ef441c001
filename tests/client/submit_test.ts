import assert from "node:assert/strict";
import { MiB, range, utf8 } from "../../protocol/bytes.ts";
import { makeCommittee, MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { EAGER_FLIGHTS, MAX_FLIGHTS, MAX_UNSENT_BYTES } from "../../transport/client/submitter.ts";
import { texts, waitFor } from "../support/network.ts";
import { type Lie, never, Stage } from "./liars.ts";

Deno.test("overlapping calls share batches, and each gets its own true position", async () => {
  await using stage = new Stage();
  const client = stage.client();
  const sent = texts("entry", 20_000);
  const buffer = new Uint8Array(32);
  const positions = await Promise.all(
    sent.map((text) =>
      client.submit(buffer.subarray(0, new TextEncoder().encodeInto(text, buffer).written))
    ),
  );
  const log = await stage.texts();
  assert.equal(log.length, sent.length);
  assert.deepEqual(positions.map((position) => log[position]), sent);
  const batches = stage.asked.flatMap(({ query }) => query.type === "submit" ? [query] : []);
  assert.equal(new Set(batches.map(({ payload }) => payload.subarray(0, 64).join())).size, 3);
});

Deno.test("a key orders the same data once, and no key orders it each time", async () => {
  await using stage = new Stage();
  const [one, other] = [stage.client(), stage.client()];
  const key = "k".repeat(1000);
  const twice = await Promise.all([one.submit("a", { key }), one.submit("a", { key })]);
  assert.deepEqual([...twice, await other.submit(utf8("a"), { key: utf8(key) })], [0, 0, 0]);
  await one.submit("b", { key });
  await Promise.all([one.submit(""), one.submit(""), other.submit("")]);
  assert.deepEqual(await stage.texts(), ["a", "b", "", "", ""]);
});

const decoy = encodePayload([{ key: utf8("k"), data: utf8("decoy") }]).bytes;
const changed = (change): Lie => async (_, honest) => {
  const answer = structuredClone(await honest());
  change(answer);
  return answer;
};
const LIES: Record<string, Lie> = {
  "stays silent": never,
  "orders it and stays silent": (_, honest) => honest().then(never),
  "orders it and claims a full queue": (_, honest) =>
    honest().then(() => ({ type: "refused", code: "queue-full", reason: "\x1b[2J" })),
  "claims another committee": () =>
    Promise.resolve({ type: "refused", code: "mismatch", reason: "" }),
  "sends noise": () => Promise.resolve(Uint8Array.of(1, 200, 3)),
  "answers another question": (_, honest) => honest({ type: "head", length: 0 }),
  "shows another transaction's receipt": (query, honest) => honest({ ...query, payload: decoy }),
  "shifts the position": changed((it) => it.positions[0]++),
  "moves the block": changed((it) => (it.positions[0]++, it.receipts[0].header.start++)),
  "leaves out the positions": changed((it) => it.positions = []),
  "leaves out the receipts": changed((it) => it.receipts = []),
  "shows too few signatures": changed((it) =>
    it.receipts[0].anchor.certificate.endorsements.length = 1
  ),
  "invents a longer log": async (_, honest) => {
    const { certificate } = structuredClone((await honest()).receipts[0].anchor);
    certificate.checkpoint.length += 1e6;
    return { type: "stale", certificate };
  },
};

Deno.test("whatever one validator tells it, a transaction is ordered once", async (t) => {
  await using stage = new Stage();
  const positions = new Map<string, number>();
  for (const [name, lie] of Object.entries(LIES)) {
    await t.step(`it ${name}`, async () => {
      const liar = stage.firstAsked("submit", lie);
      stage.faults.length = 0;
      const client = stage.client();
      positions.set(name, await client.submit(name));
      await waitFor("the liar is named", () => stage.faults.some((it) => it.validator === liar()));
      assert.ok(stage.faults.every(({ cause }) => /^[ -~]*$/.test(cause)));
      assert.ok(client.knownLog.length < 100);
    });
  }
  const log = await stage.texts();
  assert.deepEqual(log.filter((text) => text !== "decoy"), Object.keys(LIES));
  for (const [name, position] of positions) assert.equal(log[position], name);
});

Deno.test("a silent validator gets few of the batches", async () => {
  await using stage = new Stage();
  stage.lies[2] = never;
  const client = stage.client();
  for (const text of texts("entry", 24)) await client.submit(text);
  assert.ok(stage.count("submit", 2) <= 4, `${stage.count("submit", 2)} went to it`);
  assert.deepEqual(await stage.texts(), texts("entry", 24));
});

Deno.test("receipts that do not fit one answer are fetched", async () => {
  await using stage = new Stage();
  const client = stage.client();
  for (const key of texts("key", 3)) await client.submit("old", { key });
  stage.lies = range(4).map(() => changed((it) => it.receipts?.splice(1)));
  const again = texts("key", 3).reverse().map((key) => client.submit("old", { key }));
  assert.deepEqual(await Promise.all(again), [2, 1, 0]);
  assert.ok(stage.count("receipts") >= 2);
});

const SMALL_WINDOW = { duplicateWindow: 64 };

for (const wasOrdered of [true, false]) {
  const outcome = wasOrdered ? "finds its transaction" : "sends again";
  Deno.test(`a retry that outlasts the duplicate window ${outcome}`, async () => {
    await using stage = new Stage(SMALL_WINDOW);
    const passed = Promise.withResolvers<void>();
    let sendings = 0;
    stage.lies = range(4).map(() => async (query, honest) => {
      if (query.type !== "submit") return honest();
      if (sendings++ > 0) return passed.promise.then(() => honest());
      if (wasOrdered) await honest();
      const other = stage.client({ honest: true });
      for (const round of range(8)) {
        await Promise.all(texts(`${round}`, 25).map((it) => other.submit(it)));
      }
      for (const i of range(4)) {
        const { validator } = stage.serviceOf(i)!;
        await validator.until(() => validator.certified >= 200);
      }
      passed.resolve();
      return never();
    });
    assert.equal(await stage.client().submit("mine"), wasOrdered ? 0 : 200);
    assert.equal((await stage.texts()).filter((text) => text === "mine").length, 1);
    assert.ok(stage.count("receipts") > 0);
  });
}

Deno.test("a client that idled while the window passed does not search the log", async () => {
  await using stage = new Stage(SMALL_WINDOW);
  const [idle, busy] = [stage.client(), stage.client({ honest: true })];
  await idle.submit("first");
  await Promise.all(texts("other", 200).map((text) => busy.submit(text)));
  await stage.texts();
  assert.equal(await idle.submit("second"), 202);
  assert.equal(stage.count("receipts"), 0);
});

Deno.test("flights and memory are bounded, and ready waits for room", async () => {
  await using stage = new Stage();
  const released = Promise.withResolvers<void>();
  stage.lies = range(4).map(() => (query, honest) =>
    query.type === "submit" ? released.promise.then(() => honest()) : honest()
  );
  const client = stage.client();
  const data = new Uint8Array(MAX_PAYLOAD_BYTES / 2);
  const kept = range(MAX_FLIGHTS + 1).map((i) => client.submit(data.fill(i)));
  // Until something is answered, 1 MiB may be in flight.
  const firstFlights = MiB / data.length;
  await waitFor("batches fly", () => stage.count("submit") >= firstFlights);
  const dropping = new AbortController();
  const dropped = range(MAX_UNSENT_BYTES / data.length + 1)
    .map(() => client.submit(data, dropping).catch((error) => error.code ?? error));
  assert.equal(await dropped.at(-1), "queue-full");
  let isReady = false;
  const ready = client.ready().then(() => isReady = true);
  dropping.abort("dropped");
  assert.equal(await dropped[0], "dropped");
  const sent = stage.asked.flatMap(({ query }) =>
    query.type === "submit" ? [query.payload.at(-1)] : []
  );
  assert.equal(new Set(sent).size, firstFlights);
  assert.equal(isReady, false);
  released.resolve();
  await Promise.all([...kept, ready]);
  assert.equal((await stage.texts()).length, kept.length);
});

Deno.test("small batches in flight are bounded by their number", async () => {
  await using stage = new Stage();
  const released = Promise.withResolvers<void>();
  stage.lies = range(4).map(() => (query, honest) =>
    query.type === "submit" ? released.promise.then(() => honest()) : honest()
  );
  const client = stage.client();
  const batches = () =>
    new Set(stage.asked.flatMap(({ query }) => query.type === "submit" ? [`${query.payload}`] : []))
      .size;
  const calls = [];
  for (const i of range(2 * MAX_FLIGHTS)) {
    calls.push(client.submit(`${i}`));
    await waitFor("it flies, or must wait", () => batches() > Math.min(i, EAGER_FLIGHTS - 1));
  }
  assert.equal(batches(), EAGER_FLIGHTS);
  released.resolve();
  assert.equal(new Set(await Promise.all(calls)).size, calls.length);
});

Deno.test("each failure has its code", async () => {
  await using stage = new Stage();
  const client = stage.client();
  await assert.rejects(client.submit(new Uint8Array(256 * 1024 + 1)), { code: "too-large" });
  await assert.rejects(client.submit({}), { name: "AlephError", code: "invalid" });
  await assert.rejects(client.submit("a", { key: 1 }), { code: "invalid" });
  await assert.rejects(client.tail({ from: -1 }).next(), { code: "invalid" });
  await assert.rejects(client.tail(5).next(), { code: "invalid", message: /from: 5/ });
  await assert.rejects(client.submit("a", "key"), { code: "invalid", message: /key: / });
  await assert.rejects(client.toss(0.5), { code: "invalid" });
  await assert.rejects(client.submit("a", { signal: AbortSignal.abort() }), { name: "AbortError" });
  await assert.rejects(client.proof(7), { code: "not-found" });
  const stranger = stage.client({
    committee: makeCommittee({ ...stage.committee, network: "other" }),
  });
  await assert.rejects(stranger.submit("a"), { code: "mismatch" });
  await assert.rejects(stranger.tail().next(), { code: "mismatch" });

  await Promise.all([stage.stop(2), stage.stop(3)]);
  await assert.rejects(stage.client({ timeoutMs: 300 }).submit("a"), {
    code: "unavailable",
    message: /in 300 ms \(validator \d/,
  });
  const open = [client.submit("b"), client.tail().next(), client.toss(0)]
    .map((call) => assert.rejects(call, { code: "closed" }));
  await client.close();
  await Promise.all([...open, assert.rejects(client.submit("c"), { code: "closed" })]);
});
