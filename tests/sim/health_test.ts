import assert from "node:assert/strict";
import { stage } from "../support/world.ts";

async function healthy() {
  const it = stage();
  it.world.startAll();
  it.referee.submit(it.machines);
  await it.referee.settle();
  return it;
}

async function assertStalls(it, index, reason) {
  const { validator } = it.machines[index];
  await it.until(() => validator.status().state === "stalled", 30_000);
  assert.match(validator.status().reason, reason);
  it.cut = () => false;
  it.drop = undefined;
  await it.referee.settle();
  await it.until(() => validator.status().state === "ordering", 5000);
}

Deno.test("an idle validator is never stalled", async () => {
  const it = await healthy();
  const isStalled = () =>
    it.machines.some(({ validator }) => validator.status().state !== "ordering");
  assert(!await it.referee.run(isStalled, 60_000));
});

Deno.test("a validator that nobody hears is stalled, even with nothing to do", async () => {
  const it = await healthy();
  it.cut = (from) => from.index === 3;
  await assertStalls(it, 3, /no quorum.*validator 0 does not hear this validator/);
});

const HALTS = [
  ["units are lost", 0, (_from, { type }) => type === "unit", /nothing has been ordered.*round/],
  [
    "signatures on checkpoints are lost",
    0,
    (_from, { type }) => type === "checkpoint",
    /too few validators have signed its checkpoints/,
  ],
];

for (const [name, index, isLost, reason] of HALTS) {
  Deno.test(`all peers are heard, but ${name}: the validator is stalled`, async () => {
    const it = await healthy();
    it.drop = (from, _to, message) => isLost(from, message);
    it.referee.submit([it.machines[index]]);
    await assertStalls(it, index, reason);
  });
}

Deno.test("a validator whose own queue stands still is stalled, although the log grows", async () => {
  const it = await healthy();
  it.drop = (from, _to, { type }) => from.index === 3 && ["unit", "forward"].includes(type);
  it.referee.submit([it.machines[3]]);
  let isLoaded = true;
  const load = () => {
    it.referee.submit([it.machines[0]]);
    if (isLoaded) it.world.clock.setTimeout(load, 1000);
  };
  load();
  await it.until(() => it.machines[3].validator.status().state === "stalled");
  assert.equal(it.machines[0].validator.status().state, "ordering");
  isLoaded = false;
  await assertStalls(it, 3, /the log grows, but its oldest transaction/);
});
