import assert from "node:assert/strict";
import { KiB, range } from "../../protocol/bytes.ts";
import { unitBy } from "../support/forged.ts";
import { stage, unitMessage } from "../support/world.ts";

/** Lets the disk do so many more calls, and records them. */
function failAfter(disk, count) {
  const calls = [];
  for (const verb of ["append", "overwrite", "flush", "replace"]) {
    const real = disk[verb].bind(disk);
    disk[verb] = (name, ...rest) => (real(name, ...rest), void calls.push(`${verb} ${name}`));
  }
  disk.writesLeft = count;
  return calls;
}

/** The loss of power that suits a liar best: the log keeps all, and the journal what it must. */
function loseJournalTail(disk) {
  for (const [name, file] of disk.files) if (/^journal/.test(name)) file.size = file.flushed;
}

/**
 * A is behind. One envelope lets it make three units and choose the head of round R on their
 * strength. It dies within that burst, and the liar then offers a fork that would win instead.
 */
async function dieInBurst(callsLeft, { R, fillerBytes, ...plan }) {
  const it = stage(plan);
  const [L, A, B, C] = range(4).map((i) => (R + i) % 4);
  const liar = it.liar(L);
  const store = (i) => it.state(i).currentEpoch.store;
  const own = (i, round) => store(i).dag.variants({ creator: i, round })[0];
  const holds = (i, creator, round) =>
    it.state(i).currentEpoch && store(i).dag.chainLength(creator) > round;
  const made = (i, round) => holds(i, i, round);
  const relayed = (i, round) => unitMessage(store(i).whole(own(i, round)));
  const give = (to, ...messages) => liar.say(it.machines[to], ...messages);

  liar.rewriteInEpoch((m) => m.type === "unit" && m.unit.header.round >= R ? [] : [m]);
  liar.rewrite((m) => m.type === "checkpoint" ? [] : [m]);
  it.drop = (from, { index: to }, message) => {
    if (message.type !== "unit") return false;
    const { creator, round } = message.unit.header;
    // The first of these makes the liar the default creator of round R.
    return (round === R - 2 && creator !== L && to !== L && !holds(to, L, R - 2)) ||
      (from.honest && round >= R);
  };
  it.world.startAll();
  await it.load([it.machines[C]], () => range(4).every((i) => made(i, R)));
  const below = range(4).map((i) => own(i, R - 1));
  const earlier = range(4).flatMap((i) => [relayed(i, R - 2), relayed(i, R - 1)]);
  for (const to of [A, B, C]) give(to, ...earlier);
  await it.pass(20);
  it.world.kill(liar.machine);

  const x = unitBy(liar, R, below, "x", [fillerBytes]);
  const x1 = unitBy(liar, R + 1, [x, own(B, R), own(C, R)]);
  give(B, unitMessage(x), relayed(C, R));
  give(C, relayed(A, R), relayed(B, R));
  it.referee.submit([it.machines[C]]);
  await it.until(() => made(B, R + 1) && made(C, R + 1));
  give(B, unitMessage(x1), relayed(A, R), relayed(C, R + 1));
  await it.until(() => made(B, R + 2));
  const x2 = unitBy(liar, R + 2, [x1, own(B, R + 1), own(C, R + 1)]);

  const victim = it.machines[A];
  const calls = failAfter(victim.disk, callsLeft);
  const honest = [[B, R], [C, R], [B, R + 1], [C, R + 1], [B, R + 2]];
  give(A, ...[x, x1, x2].map((unit) => unitMessage(unit)), ...honest.map((at) => relayed(...at)));
  await it.pass(4);
  const burst = [...calls];
  it.world.kill(victim);
  loseJournalTail(victim.disk);
  it.world.start(victim);
  await it.until(() => it.state(A).currentEpoch);

  if (!made(A, R + 1)) {
    const y = unitBy(liar, R, below, "y");
    const y1 = unitBy(liar, R + 1, [y, own(A, R), own(C, R)]);
    give(A, ...earlier, unitMessage(y), relayed(B, R), relayed(C, R));
    await it.until(() => made(A, R + 1));
    const y2 = unitBy(liar, R + 2, [y1, own(A, R + 1), own(C, R + 1)]);
    give(A, unitMessage(y1), relayed(C, R + 1));
    give(C, unitMessage(y), unitMessage(y1), relayed(A, R + 1));
    await it.referee.run(() => made(A, R + 2) && made(C, R + 2), 5000);
    give(A, unitMessage(y2), relayed(C, R + 2));
    give(C, unitMessage(y2), relayed(A, R + 2));
    await it.referee.run(() => made(A, R + 3) && made(C, R + 3), 5000);
  }
  it.drop = undefined;
  it.referee.submit([it.machines[B]]);
  await it.referee.settle();
  return burst;
}

const BURSTS = {
  "an epoch's last head": { R: 9, epochRounds: 10, fillerBytes: 0 },
  "a large block": { R: 9, fillerBytes: 256 * KiB },
};

for (const [name, plan] of Object.entries(BURSTS)) {
  Deno.test(`a crash at any disk call of a burst that orders ${name} cannot split the log`, async () => {
    const whole = await dieInBurst(Infinity, plan);
    assert(whole.includes("append log.blocks"), "the burst orders nothing");
    for (let calls = 0; calls <= whole.indexOf("flush log.blocks") + 1; calls++) {
      await dieInBurst(calls, plan);
    }
  });
}

Deno.test("a single validator skips no batch, wherever the power fails", async () => {
  for (let calls = 0; calls < 8; calls++) {
    const it = stage({ size: 1 });
    const [machine] = it.machines;
    it.world.startAll();
    await it.pass(100);
    machine.disk.writesLeft = calls;
    it.referee.submit([machine], new Uint8Array(256 * KiB));
    await it.pass(10);
    it.world.kill(machine);
    loseJournalTail(machine.disk);
    it.world.start(machine);
    it.referee.submit([machine]);
    await it.referee.settle();
    assert.equal(machine.validator.length, 2);
  }
});
