import assert from "node:assert/strict";
import { range, utf8 } from "../../protocol/bytes.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { ValidatorPicker } from "../../transport/client/validator_picker.ts";
import { pause } from "../../transport/timing/pause.ts";
import { texts, waitFor } from "../support/network.ts";
import { Stage, submitAll } from "./liars.ts";

const turnOf = (n: number) => n.toString(16).padStart(64, "0");

function batch(sent: string[], turn: number, after?: number) {
  return {
    type: "submitInTurn" as const,
    floor: 0,
    payload: encodePayload(sent.map((text) => ({ key: utf8(text), data: utf8(text) }))).bytes,
    turn: turnOf(turn),
    after: after === undefined ? undefined : turnOf(after),
  };
}

Deno.test("a batch keeps its order where an observer has forwarded its first", async () => {
  await using stage = new Stage();
  await stage.client().submit("start");
  const [first, ...others] = range(4).map((i) => stage.serviceOf(i).validator);
  others[2].state.journal.signsFrom = 1000;
  await waitFor("it observes", () => others[2].status().state === "observing");
  for (const n of range(6)) {
    // The links of the other two are full for a moment.
    for (const { state } of others) {
      Object.defineProperty(state.pace, "hasRoom", { value: false, configurable: true });
    }
    const query = batch([`a${n}`, `b${n}`], n);
    const forwarded = first.until(() => !first.state.pool.empty);
    const slow = stage.ask(3, query);
    await forwarded;
    const { positions } = await stage.ask(0, query);
    for (const { state } of others) delete state.pace.hasRoom;
    await slow;
    assert.ok(positions[0] < positions[1], `${positions}`);
  }
});

Deno.test("an observer passes nothing on ahead of a batch that it queued while starting", async () => {
  await using stage = new Stage();
  await stage.client().submit("start");
  await stage.stop(3);
  stage.start(3);
  const { validator } = stage.serviceOf(3);
  validator.state.journal.signsFrom = 1000;
  await validator.until(() => validator.state.mail.actors.has("mempool"));
  assert.notEqual(validator.status().state, "observing");
  stage.ask(3, batch(["a"], 1));
  await waitFor("it observes", () => validator.status().state === "observing");
  assert.equal(validator.status().queue.transactions, 1);
  await stage.ask(3, batch(["b"], 2, 1));
  const [a, b] = [await stage.ask(0, batch(["a"], 1)), await stage.ask(0, batch(["b"], 2, 1))];
  assert.ok(a.positions[0] < b.positions[0], `a at ${a.positions}, b at ${b.positions}`);
});

Deno.test("a liar who answers one batch just in time after another is left", async () => {
  await using stage = new Stage();
  await stage.client().submit("start");
  let dripped: Promise<unknown> = Promise.resolve();
  let drips = 0;
  const ending = new AbortController();
  stage.firstAsked("submitInTurn", (_, honest) => {
    const answer = honest();
    return dripped = dripped.then(() => pause(850, ending.signal)).then(() => (drips++, answer));
  });
  await submitAll(stage.client({ ordered: true }), texts("drip", 16));
  const answered = drips;
  ending.abort();
  assert.ok(answered < 16, "the client waited for every one of the liar's answers");
});

Deno.test("a liar cannot stretch the client's patience while few others are measured", () => {
  const rota = new ValidatorPicker({ committee: { numbers: [0, 1, 2, 3], f: 1 } }, 1000);
  rota.answered(0, 10);
  rota.answered(1, 20_000);
  assert.equal(rota.patienceMs, 1000);
});

Deno.test("a key that another client used before is no disorder to an idle one", async () => {
  await using stage = new Stage();
  const client = stage.client({ ordered: true });
  await stage.client().submit("a", { key: "a" });
  await stage.texts();
  const calls = [..."ba"].map((text) => client.submit(text, { key: text }));
  assert.deepEqual(await Promise.all(calls), [2, 0]);
});
