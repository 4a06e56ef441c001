import assert from "node:assert/strict";
import { range, utf8 } from "../../protocol/bytes.ts";
import { encodePayload, parsePayload, transactionAt } from "../../protocol/log/transaction.ts";
import { pause } from "../../transport/timing/pause.ts";
import { texts, waitFor } from "../support/network.ts";
import { type Lie, never, Stage, submitAll } from "./liars.ts";

const refusal = (code) => Promise.resolve({ type: "refused" as const, code, reason: "" });

function everywhere(stage: Stage, lie: Lie) {
  stage.lies = range(4).map(() => (query, honest, validator) =>
    query.type === "submitInTurn" ? lie(query, honest, validator) : honest()
  );
}

Deno.test("an ordered client's transactions are in the log as they were submitted", async (t) => {
  await using stage = new Stage({ epochRounds: 6 });
  const log: string[] = [];
  const inOrder = async (name: string, count = 30) => {
    const sent = texts(name, count);
    const positions = await submitAll(stage.client({ ordered: true }), sent);
    assert.deepEqual(positions, sent.map((text) => log.push(text) - 1));
  };

  await t.step("with many batches on their way at once", async () => {
    let [open, most] = [0, 0];
    everywhere(stage, (_, honest) => {
      most = Math.max(most, ++open);
      return honest().finally(() => open--);
    });
    await inOrder("many", 2000);
    assert.ok(most > 4, `${most}`);
  });

  await t.step("when batches overtake one another", () => {
    let delayMs = 200;
    everywhere(stage, (_, honest) => pause(Math.max(0, delayMs -= 15)).then(() => honest()));
    return inOrder("overtaken");
  });

  await t.step("when some are refused", () => {
    let count = 0;
    everywhere(
      stage,
      (query, honest) =>
        ++count % 5 === 3
          ? honest({ ...query, payload: Uint8Array.of(0) }).then(() => refusal("queue-full"))
          : honest(),
    );
    return inOrder("refused");
  });

  await t.step("when a validator takes a few, and falls silent", () => {
    let [silent, taken] = [undefined, 0];
    everywhere(stage, (_, honest, validator) => {
      if (validator !== (silent ??= validator)) return honest();
      return taken++ < 3 ? honest().then(never) : never();
    });
    return inOrder("silent");
  });

  await t.step("with validators of the first release", () => {
    everywhere(stage, () => refusal("bad-request"));
    return inOrder("old");
  });

  assert.deepEqual(await stage.texts(), log);
});

Deno.test("the order outlasts a halt, in which other transactions are forwarded", async () => {
  await using stage = new Stage();
  const validators = [0, 1].map((i) => stage.serviceOf(i).validator);
  await Promise.all([stage.stop(2), stage.stop(3)]);
  const sent = texts("halted", 30);
  const client = stage.client({ ordered: true });
  // A client that meets a stopped validator first sends only one batch at a time.
  const first = Promise.all(sent.slice(0, 10).map((text) => client.submit(text)));
  first.catch(() => {});
  await waitFor(
    "one holds them",
    () => validators.some((it) => it.status().queue.transactions > 9),
  );
  const ordering = Promise.all([first, submitAll(client, sent.slice(10))]);
  ordering.catch(() => {});
  const payload = encodePayload([{ key: utf8(""), data: utf8("other") }]);
  const others = validators.map((it) => it.submit({ payload }));
  await waitFor(
    "it is forwarded",
    () => validators.every((it) => it.counters.transactionsForwarded),
  );
  assert.ok(validators.every((it) => it.counters.transactionsForwarded < 9));
  [2, 3].forEach((i) => stage.start(i));
  await Promise.all([ordering, ...others]);
  assert.deepEqual((await stage.texts()).filter((text) => text !== "other"), sent);
});

Deno.test("a key that was used before keeps its position, which disturbs no order", async () => {
  await using stage = new Stage();
  await stage.client().submit("a", { key: "a" });
  const client = stage.client({ ordered: true });
  await client.knownLog.reach(1, new AbortController().signal);
  const calls = [..."bacbd"].map((text) => client.submit(text, { key: text }));
  assert.deepEqual(await Promise.all(calls), [1, 0, 2, 1, 3]);
});

Deno.test("a liar who turns a batch round is found out, and nothing more is sent", async () => {
  await using stage = new Stage();
  everywhere(stage, async (query, honest) => {
    const payload = parsePayload(stage.committee, query.payload);
    const turned = encodePayload([0, 2, 1].map((i) => transactionAt(payload, i)));
    await honest({ type: "submit", floor: query.floor, payload: turned.bytes });
    return honest();
  });
  const client = stage.client({ ordered: true });
  const calls = [..."abc"].map((text) => client.submit(text).catch((error) => error.code));
  assert.deepEqual(await Promise.all(calls), [0, 2, "out-of-order"]);
  await assert.rejects(client.submit("d"), { code: "out-of-order", message: /position 1.* at 2/ });
  assert.deepEqual(await stage.texts(), [..."acb"]);
});

Deno.test("an aborted call keeps its place, and after a timeout none follows", async () => {
  await using stage = new Stage();
  const client = stage.client({ ordered: true });
  const dropping = new AbortController();
  const calls = [client.submit("a", dropping).catch((it) => it), client.submit("b")];
  dropping.abort("dropped");
  assert.deepEqual(await Promise.all(calls), ["dropped", 1]);

  everywhere(stage, never);
  const hasty = stage.client({ ordered: true, timeoutMs: 100 });
  await assert.rejects(submitAll(hasty, ["c", "d"]), { code: "unavailable" });
  stage.lies = [];
  await assert.rejects(hasty.submit("e"), { code: "unavailable" });
  assert.deepEqual(await stage.texts(), ["a", "b"]);
});
