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

const isActive = (actor) => actor.getSnapshot().status === "active";

Deno.test("one_for_one: a failed link restarts alone", async () => {
  const { it, validator } = await running();
  const { node } = validator;
  const [link, ledger] = ["link", "ledger"].map((name) => node.mail.actors.get(name));
  node.mail.post("link", { type: "envelope", outbox: 1, bytes: undefined });
  await it.until(() => node.mail.actors.get("link") !== link);
  assert.equal(validator.node, node);
  assert(isActive(ledger));
  assert.equal(validator.actor.getSnapshot().context.failures.link.restarts, 1);
  await it.referee.settle();
});

Deno.test("one_for_all: a failed actor's children and siblings stop, and state comes back from disk", async () => {
  const { it, validator } = await running();
  const { scope } = validator.node;
  await it.load(it.machines, () => descendants(scope.mail.actors.get("broadcasts")).length > 0);
  const before = [...scope.mail.actors.values()].flatMap((actor) => [actor, ...descendants(actor)]);
  scope.mail.post("broadcasts", { type: "broadcast", from: 1 });
  await it.until(() => validator.node.scope && validator.node.scope !== scope);
  assert.deepEqual(before.filter(isActive).map((actor) => actor.id), []);
  assert(validator.node.scope.store.dag.units.length >= scope.store.dag.units.length);
  await it.referee.settle();
});

Deno.test("restarts back off, and past their limit the whole validator stops with the cause", async () => {
  const { it, validator } = await running();
  const pausesMs = [];
  let actors;
  it.referee.fail = () => {};
  for (let failures = 0; failures <= MAX_RESTARTS; failures++) {
    const { node } = validator;
    const failedMs = node.nowMs;
    actors = descendants(validator.actor);
    node.mail.post("ledger", { type: "batch" });
    await it.until(() => validator.node !== node || validator.status().state === "stopped");
    pausesMs.push(Math.round(node.nowMs - failedMs));
  }
  assert.deepEqual(pausesMs.slice(0, -1).map((ms) => Math.round(ms / 50)), [1, 2, 4, 8, 16]);
  await assert.rejects(validator.stopped, /ledger failed too often/);
  assert.deepEqual(actors.filter(isActive).map((actor) => actor.id), []);
  assert.equal(it.machines[0].listener, undefined);
});
