// A copy of a validator's machine starts while the original runs.
import assert from "node:assert/strict";
import { markRestored } from "../../actors/store/restoration.ts";
import { nonceOf } from "../../protocol/wire/recall_nonce.ts";
import { stage } from "../support/world.ts";

async function withClone(isStale) {
  const it = stage({ epochRounds: 10 });
  const original = it.machines[3];
  const order = async () => {
    const id = it.referee.submit([original]);
    await it.until(() => it.referee.order.includes(id));
    await it.pass(200);
  };
  it.world.startAll();
  await order();
  const clone = { ...original, disk: original.disk.copy(), validator: undefined };
  if (isStale) await order();
  it.referee.amnesiac.add(clone);
  it.machines.push(clone);
  return { it, original, clone, order };
}

for (const isStale of [true, false]) {
  Deno.test(`a ${isStale ? "stale" : "current"} clone stands by, and takes over once the original is gone`, async () => {
    const { it, original, clone, order } = await withClone(isStale);
    markRestored(clone.disk);
    const validator = it.world.start(clone);
    for (let i = 0; i < 50; i++) await order();
    assert.match(validator.status().reason, /another process is running with this key/);
    assert.equal(validator.counters.unitsCreated, 0);
    assert.equal(original.validator.status().state, "ordering");
    it.world.kill(original);
    it.machines.splice(3, 1);
    await it.until(() => validator.status().state === "ordering");
    it.referee.submit([clone]);
    await it.referee.settle();
    assert(validator.counters.unitsCreated > 0);
  });
}

Deno.test("a stale clone of a process that sends no probes never signs, and soon stops hurrying epochs", async () => {
  const { it, clone, order } = await withClone(true);
  const validator = it.world.start(clone);
  validator.state.twins.hearElder = () => {};
  await it.pass(5000);
  const { epoch } = it.state(0).journal;
  await it.pass(5000);
  assert.equal(it.state(0).journal.epoch, epoch);
  for (let i = 0; i < 20; i++) await order();
  assert(it.state(0).journal.epoch > epoch + 4);
  assert.equal(validator.counters.unitsCreated, 0);
  assert.match(validator.status().reason, /another process/);
});

Deno.test("f liars cannot make a validator believe in a twin", async () => {
  const it = stage();
  const liar = it.liar(3);
  it.startHonest();
  const nonce = nonceOf("probe", new Uint8Array(11));
  liar.every(100, () => liar.say(it.machines[0], { type: "recalled", nonce }));
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
});
