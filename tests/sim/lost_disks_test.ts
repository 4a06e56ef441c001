// More than f validators lose their disks. Nobody lies.
import assert from "node:assert/strict";
import { range } from "../../protocol/bytes.ts";
import { assertAllOrder, lose, signAgain, watched } from "../support/lost_disks.ts";
import { stage } from "../support/world.ts";

for (const mode of ["quick", "rbc"]) {
  for (const [size, lost] of [[4, 2], [4, 3], [3, 1], [7, 4]]) {
    Deno.test(`${mode}: ${lost} of ${size} disks are lost under load, and sign-again brings all back`, async () => {
      for (const seed of size > 4 ? [1] : [1, 2, 3]) {
        const it = watched({ mode, size, seed, epochRounds: 200 });
        const victims = it.machines.slice(-lost);
        it.world.startAll();
        await it.load(it.machines, () => it.world.clock.elapsedMs() > 60);
        const backups = victims.map(({ disk }, i) => i % 2 === 0 ? undefined : disk.copy());
        await it.load(it.machines, () => it.world.clock.elapsedMs() > 100 + 7 * seed);
        victims.forEach((machine, i) => lose(it, machine, backups[i]));
        await it.pass(1000);
        it.world.startAll();
        const id = it.referee.submit([it.machines[0]]);
        await it.pass(5000);
        assert(!it.referee.order.includes(id));
        assert.match(victims[0].validator.status().reason, /too many observe.*sign-again/);
        for (const machine of victims) signAgain(it, machine);
        await assertAllOrder(it);
        assert(it.referee.order.includes(id));
      }
    });
  }
}

for (const round of [0, 4, 10]) {
  Deno.test(`two disks are lost in round ${round} of setup, and all still end with one key`, async () => {
    const it = watched({ keys: "setup" });
    it.world.startAll();
    await it.until(() =>
      range(4).every((i) => it.state(0).currentEpoch?.store.dag.chainLength(i) > round)
    );
    for (const machine of it.machines.slice(2)) lose(it, machine);
    for (const machine of it.machines.slice(2)) signAgain(it, machine);
    await assertAllOrder(it);
    const tosses = it.machines.map(({ validator }) => validator.toss(0));
    for (const toss of await it.await(Promise.all(tosses))) assert.deepEqual(toss, await tosses[0]);
    assert(it.machines.every(({ validator }) => validator.status().holdsCoinShare));
    // By round 10 the units that survive may choose a head by themselves.
    const isClosed = it.logs.some((line) => /agreed/.test(line.message) && line.fields.epoch === 0);
    assert(isClosed || round === 10);
  });
}

/** Validator 0 keeps its data. The others go back to a backup of several epochs ago. */
async function withOneKeeper(isNoticed) {
  const it = watched({ epochRounds: 20 });
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  it.referee.submit([keeper]);
  await it.referee.settle();
  await it.pass(1500);
  const backups = others.map(({ disk }) => disk.copy());
  await it.load(it.machines, () => it.state(0).journal.epoch >= 3);
  await it.referee.settle();
  it.world.kill(keeper);
  await it.pass(100);
  others.forEach((machine, i) => lose(it, machine, backups[i]));
  for (const machine of others) {
    if (!isNoticed) machine.disk.remove("restored");
    it.world.start(machine);
  }
  it.referee.submit([others[0]]);
  return { it, keeper, others };
}

Deno.test("restored validators wait for the one that kept its data, however late it is", async () => {
  const { it, keeper, others } = await withOneKeeper(true);
  await it.pass(60_000);
  for (const { validator } of others) {
    assert.match(validator.status().reason, /empty or restored.*waits for validator 0/);
    assert.equal(validator.counters.unitsCreated, 0);
  }
  it.world.start(keeper);
  for (const machine of others) signAgain(it, machine);
  await assertAllOrder(it);
});

Deno.test("snapshots that nothing gives away still wait a moment for the one that kept its data", async () => {
  const { it, keeper, others } = await withOneKeeper(false);
  await it.pass(1000);
  it.world.start(keeper);
  await it.until(() => others.every(({ validator }) => validator.status().state === "observing"));
  assert(others.every(({ validator }) => validator.counters.unitsCreated === 0));
});

Deno.test("blocks that one validator alone has ordered are kept", async () => {
  const it = watched({ mode: "rbc" });
  const [keeper, ...others] = it.machines;
  it.drop = (_from, to, { type }) => to === keeper && ["checkpoint", "certificate"].includes(type);
  it.world.startAll();
  await it.load(it.machines, () => keeper.validator.length > 20);
  for (const machine of others) lose(it, machine);
  await it.pass(100);
  const { length, certified } = keeper.validator;
  assert.equal(certified, 0);
  it.drop = (_from, _to, { type }) => type === "unit";
  for (const machine of others) signAgain(it, machine);
  await it.until(() => others.every(({ validator }) => validator.certified >= length));
  it.drop = undefined;
  await assertAllOrder(it);
});

Deno.test("closing waits for every validator, unless all give one up", async () => {
  const it = watched({ epochRounds: 200 });
  it.world.startAll();
  await assertAllOrder(it);
  const [gone, ...left] = it.machines;
  it.world.kill(gone);
  for (const machine of left.slice(1)) lose(it, machine);
  for (const machine of left.slice(1)) signAgain(it, machine);
  await it.pass(30_000);
  assert(left.every(({ validator }) => validator.state.journal.epoch === 1));
  for (const machine of left) signAgain(it, machine, [gone.index]);
  await assertAllOrder(it, left);
});

Deno.test("f liars that ask to close an epoch freeze nobody", async () => {
  const it = stage({ size: 7 });
  const liars = [it.liar(5), it.liar(6)];
  it.startHonest();
  await it.referee.settle();
  const claim = { epoch: 1, asks: true, frozen: true, upgrades: false, certifiedBlocks: 0 };
  for (const liar of liars) {
    for (const to of it.world.honest) liar.say(to, { type: "closing", claim });
  }
  await it.pass(2000);
  assert.deepEqual(it.state(0).mail.actors.get("closer").getSnapshot().context.closing.askers, [
    5,
    6,
  ]);
  await assertAllOrder(it, it.world.honest);
  assert.equal(it.state(0).journal.epoch, 1);
});
