import assert from "node:assert/strict";
import { MAX_RESTARTS } from "../../actors/runtime/supervisor_chart.ts";
import { stage } from "../support/world.ts";

async function running() {
  const it = stage({ mode: "rbc" });
  it.referee.sabotaged.add(it.machines[0]);
  it.world.startAll();
  await it.load(it.machines, () => it.referee.order.length > 0);
  return { it, validator: it.machines[0].validator };
}

function descendants(actor) {
  return Object.values(actor.getSnapshot().children ?? {}).flatMap((
    child,
  ) => [child, ...descendants(child)]);
}

/** The others go on, in agreement with all that it had ordered. */
async function goOnWithout(it, machine) {
  it.world.kill(machine);
  const { length } = it.referee.order;
  await it.load(
    it.machines.filter((other) => other !== machine),
    () => it.referee.order.length > length,
  );
}

const isActive = (actor) => actor.getSnapshot().status === "active";

Deno.test("one_for_one: a failed link restarts alone", async () => {
  const { it, validator } = await running();
  const { state } = validator;
  const [link, ledger] = ["link", "ledger"].map((name) => state.mail.actors.get(name));
  state.mail.post("link", { type: "envelope", outbox: 1, bytes: undefined });
  await it.until(() => state.mail.actors.get("link") !== link);
  assert.equal(validator.state, state);
  assert(isActive(ledger));
  assert.equal(validator.actor.getSnapshot().context.failures.link.restarts, 1);
  await it.referee.settle();
});

Deno.test("one_for_all: a failed actor's children and siblings stop, and state comes back from disk", async () => {
  const { it, validator } = await running();
  const { currentEpoch } = validator.state;
  await it.load(
    it.machines,
    () => descendants(currentEpoch.mail.actors.get("broadcasts")).length > 0,
  );
  const before = [...currentEpoch.mail.actors.values()].flatMap((
    actor,
  ) => [actor, ...descendants(actor)]);
  currentEpoch.mail.post("broadcasts", { type: "broadcast", from: 1 });
  await it.until(() =>
    validator.state.currentEpoch && validator.state.currentEpoch !== currentEpoch
  );
  assert.deepEqual(before.filter(isActive).map((actor) => actor.id), []);
  assert(
    validator.state.currentEpoch.store.dag.units.length >= currentEpoch.store.dag.units.length,
  );
  await it.referee.settle();
});

Deno.test("restarts back off, and past their limit the whole validator stops with the cause", async () => {
  const { it, validator } = await running();
  const pausesMs = [];
  let actors;
  it.referee.mayStop.add(it.machines[0]);
  for (let failures = 0; failures <= MAX_RESTARTS; failures++) {
    const { state } = validator;
    const failedMs = state.nowMs;
    actors = descendants(validator.actor);
    state.mail.post("ledger", { type: "batch" });
    await it.until(() => validator.state !== state || validator.status().state === "stopped");
    pausesMs.push(Math.round(state.nowMs - failedMs));
  }
  assert.deepEqual(pausesMs.slice(0, -1).map((ms) => Math.round(ms / 50)), [1, 2, 4, 8, 16]);
  await assert.rejects(validator.stopped, /ledger failed too often/);
  assert.deepEqual(actors.filter(isActive).map((actor) => actor.id), []);
  assert.equal(it.machines[0].listener, undefined);
  await goOnWithout(it, it.machines[0]);
});
