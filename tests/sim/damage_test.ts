import assert from "node:assert/strict";
import { journalFrames } from "../../actors/store/journal.ts";
import { requestClosing } from "../../actors/store/restoration.ts";
import { signAgain } from "../support/lost_disks.ts";
import { stage } from "../support/world.ts";

const SHORT = { epochRounds: 5, duplicateWindow: 64, epochBytes: 2048 };
const bytesOf = ({ disk }, name) => disk.read(name, 0, disk.size(name));
const flip = ({ disk }, name, at) => void (disk.files.get(name).buffer[at] ^= 1);

async function withEntries(count, plan) {
  const it = stage(plan);
  it.world.startAll();
  await it.load(it.machines, () => it.referee.order.length >= count);
  await it.referee.settle();
  return it;
}

Deno.test("holes in two validators' unflushed tails are no damage", async () => {
  const it = await withEntries(20);
  for (const machine of it.machines) it.world.kill(machine);
  for (const machine of it.machines.slice(0, 2)) {
    for (const name of ["journal.1", "log.blocks"]) {
      const held = bytesOf(machine, name);
      machine.disk.append(name, [new Uint8Array(4096 - held.length % 4096), held.slice(-2000)]);
    }
  }
  it.world.startAll();
  for (const machine of it.machines) it.referee.submit([machine]);
  await it.referee.settle();
  assert.deepEqual(it.machines.map(({ validator }) => validator.state.journal.epoch), [1, 1, 1, 1]);
});

for (const isMarked of [true, false]) {
  Deno.test(`a flipped bit in the last flushed record makes no forker, ${isMarked ? "with" : "without"} the mark of that flush`, async () => {
    const it = await withEntries(1, { epochRounds: 40 });
    await it.pass(2100);
    const [machine, near] = [it.machines[3], it.machines[0]];
    const mark = bytesOf(machine, "flushed");
    // Its next unit reaches validator 0 alone, which is then slow for a while.
    it.cut = (from, to) => (from === machine && to !== near) || from === near;
    const { counters } = machine.validator;
    const made = counters.unitsCreated;
    it.referee.submit([machine]);
    await it.until(() => counters.unitsCreated > made);
    await it.pass(5);
    it.world.kill(machine);
    const last = [...journalFrames(it.world.committee, machine.disk, 1).scan()].at(-1);
    assert(last.record.binding);
    flip(machine, "journal.1", last.end - 1);
    if (!isMarked) machine.disk.replace("flushed", mark);
    it.referee.amnesiac.add(machine);
    it.cut = (from) => from === near;
    it.referee.submit([machine]);
    it.world.start(machine);
    await it.pass(5000);
    assert.equal(machine.validator.status().state, "observing");
    assert.equal(machine.disk.size("damaged.journal"), last.end - last.offset);
    it.cut = () => false;
    await it.referee.settle();
  });
}

for (const [size, protocol] of [[4, 2], [3, 2], [4, 1]]) {
  Deno.test(`N = ${size}, protocol ${protocol}: an index that is built again keeps the blocks after a rotten one`, async () => {
    const it = await withEntries(100, { ...SHORT, size, protocol });
    const machine = it.machines[1];
    const { index } = it.state(1).log;
    const at = index.row(index.heightOf(0)).offset + 40;
    const whole = bytesOf(machine, "log.blocks");
    it.referee.sabotaged.add(machine);
    it.world.kill(machine);
    flip(machine, "log.blocks", at);
    flip(machine, "log.mark", 13);
    assert.equal(it.world.start(machine).length, it.referee.order.length);
    await it.until(() => bytesOf(machine, "log.blocks")[at] === whole[at]);
    assert.deepEqual(bytesOf(machine, "log.blocks"), whole);
  });
}

Deno.test("no index can stand in for a rotten batch block, so that alone is copied again", async () => {
  const it = await withEntries(100, SHORT);
  const machine = it.machines[1];
  const whole = bytesOf(machine, "log.blocks");
  it.referee.sabotaged.add(machine);
  it.world.kill(machine);
  flip(machine, "log.blocks", 40);
  flip(machine, "log.mark", 13);
  assert.equal(it.world.start(machine).length, 0);
  await it.referee.settle();
  assert.equal(machine.validator.counters.blocksCopied, 1);
  assert.deepEqual(bytesOf(machine, "log.blocks"), whole);
});

Deno.test("with no index left, blocks after a rotten one stay, and need not be copied again", async () => {
  const it = await withEntries(100, SHORT);
  const [source, machine] = it.machines;
  const whole = bytesOf(machine, "log.blocks");
  const { offset } = it.state(1).log.index.row(3);
  it.referee.sabotaged.add(machine);
  it.world.kill(machine);
  flip(machine, "log.blocks", offset + 40);
  for (const name of ["log.mark", "log.index", "log.ids", "log.tree"]) machine.disk.remove(name);
  it.cut = (_from, to) => to === machine;
  for (const _ of [1, 2]) {
    it.world.kill(machine);
    it.world.start(machine);
    await it.pass(2000);
    assert.equal(it.state(1).log.blocks, 3);
    assert.equal(machine.disk.size("log.blocks"), whole.length);
  }
  it.cut = () => false;
  await it.referee.settle();
  assert.equal(machine.validator.counters.blocksCopied, 1);
  assert.deepEqual(bytesOf(machine, "log.blocks"), whole);
  assert.deepEqual(machine.validator.entries(0, 1000), source.validator.entries(0, 1000));
});

Deno.test("a single validator orders a rotten block of the open epoch again", async () => {
  const it = await withEntries(10, { size: 1 });
  const [machine] = it.machines;
  const whole = bytesOf(machine, "log.blocks");
  it.referee.sabotaged.add(machine);
  it.world.kill(machine);
  flip(machine, "log.blocks", 40);
  it.world.start(machine);
  await it.referee.settle();
  assert.deepEqual(bytesOf(machine, "log.blocks"), whole);
});

Deno.test("a single validator with a damaged journal goes on after sign-again, with its log whole", async () => {
  const it = await withEntries(10, { size: 1 });
  const [machine] = it.machines;
  it.world.kill(machine);
  it.referee.amnesiac.add(machine);
  flip(machine, "journal.1", machine.disk.size("journal.1") >> 1);
  assert.throws(() => it.world.start(machine), /damaged.*sign-again/);
  requestClosing(machine.disk);
  assert.equal(it.world.start(machine).length, it.referee.order.length);
  it.referee.submit([machine]);
  await it.referee.settle();
});

for (
  const [what, harm] of Object.entries({
    "a bit flips in the journal's seal": (m) => flip(m, "journal.3", 40),
    "the newest journal is lost": (m) => m.disk.files.delete("journal.3"),
  })
) {
  Deno.test(`a single validator goes on after sign-again when ${what}`, async () => {
    const it = stage({ epochRounds: 8, size: 1 });
    const [m] = it.machines;
    it.world.startAll();
    await it.load([m], () => it.state(0).log.last?.epoch === 3 && it.state(0).log.last.count > 0);
    await it.referee.settle();
    it.world.kill(m);
    it.referee.sabotaged.add(m);
    harm(m);
    assert.throws(() => it.world.start(m), /sign-again/);
    signAgain(it, m);
    it.referee.submit([m]);
    await it.referee.settle(60_000);
  });
}

Deno.test("a single validator mends a block of the open epoch that rots while it runs", async () => {
  const it = stage({ ...SHORT, epochRounds: 40, size: 1 });
  const [m] = it.machines;
  it.world.startAll();
  await it.load([m], () => m.validator.length >= 3);
  it.referee.sabotaged.add(m);
  flip(m, "log.blocks", 40);
  assert.throws(() => m.validator.entries(0, 1), /damaged/);
  assert.equal(it.state(0).journal.epoch, 1);
  await it.pass(1000);
  await it.load([m], () => it.state(0).journal.epoch === 2);
  it.world.kill(m);
  it.world.start(m);
  await it.pass(1000);
  assert.equal(m.validator.entries(0, 1).length, 1);
});
