import assert from "node:assert/strict";
import { NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { ProofError } from "../../protocol/errors.ts";
import { entrylessBodyCodec, entrylessBodyOf } from "../../protocol/log/entryless.ts";
import { verifyTime } from "../../protocol/log/time_proof.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { MAX_TIME_MS } from "../../protocol/time.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { simulate } from "../../scripts/sim/run.ts";
import { assertAllOrder } from "../support/lost_disks.ts";
import { stage } from "../support/world.ts";

const DAY_MS = 86_400_000;

async function lastTime(it, machine = it.machines[1]) {
  it.referee.submit([machine]);
  await it.referee.settle();
  return it.referee.times.byPosition.at(-1);
}

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: on a calm network with true clocks, times are within about a second`, async () => {
    const pausesMs = [0, 2500, 300, 2500, 2500, 1200, 2500, 2500].slice(0, mode === "rbc" ? 3 : 8);
    for (const [size, dead] of [[1], [4], [4, 0], [4, 1]]) {
      for (const epochRounds of [1, 3, 40]) {
        const world = { seed: 1, size, mode, keys: "stand-in", epochRounds };
        const { failure } = await simulate({ kind: "calm", world, dead, pausesMs });
        assert.equal(failure, undefined, `${failure}: ${JSON.stringify({ world, dead })}`);
      }
    }
  });
}

Deno.test("f clocks at either end of time do not move the log's", async () => {
  for (const skewMs of [-MAX_TIME_MS, MAX_TIME_MS]) {
    const it = stage();
    it.liar(3).machine.skewMs = skewMs;
    it.world.startAll();
    await it.load(it.world.honest, () => it.referee.order.length > 30);
    assert(it.world.clock.nowMs() - await lastTime(it) < 1000);
  }
});

Deno.test("f+1 clocks that ran ahead freeze the time, across epochs and restarts", async () => {
  const it = stage({ epochRounds: 3 });
  for (const machine of it.machines.slice(1)) machine.skewMs = DAY_MS;
  it.world.startAll();
  await lastTime(it);
  for (const machine of it.machines) machine.skewMs = 0;
  const frozenMs = await lastTime(it);
  assert(frozenMs > it.world.clock.nowMs() + DAY_MS - 5000);
  await it.load(it.machines, () => it.state(0).journal.epoch > 4);
  for (const machine of it.machines) it.world.kill(machine);
  it.world.startAll();
  assert(await lastTime(it) - frozenMs < 1000);
  const lastMs = await lastTime(it);
  await it.pass(2000);
  assert.equal(await lastTime(it), lastMs);
});

Deno.test("a liar's head on old parents is stamped as early as the previous activity, and no earlier", async () => {
  const it = stage({ epochRounds: 40 });
  const { machine } = it.liar(0);
  machine.skewMs = -DAY_MS;
  it.world.startAll();
  let earliestMs = 0;
  for (let tries = 0; tries < 30 && earliestMs < 2000; tries++) {
    const beforeMs = await lastTime(it);
    await it.pass(2000);
    const id = it.referee.submit([machine]);
    await it.until(() => it.referee.order.includes(id));
    const timeMs = it.referee.times.byPosition.at(-1);
    assert(timeMs >= beforeMs);
    earliestMs = it.world.clock.nowMs() - timeMs;
  }
  assert(earliestMs >= 2000);
});

Deno.test("entries of an epoch's first head have the log's last time, or none before it has one", async () => {
  const it = stage({ epochRounds: 2 });
  const { machine } = it.liar(0);
  it.world.startAll();
  await it.referee.settle();
  // It never leaves a unit empty.
  const leftEmpty = { get: () => ({ epoch: it.state(0).journal.epoch, round: -1 }), set() {} };
  Object.defineProperty(it.state(0).pace, "leftEmpty", leftEmpty);
  const firstHead = async () => {
    const { epoch } = it.state(1).journal;
    const id = it.referee.submit([machine]);
    // A unit of round 1 keeps the others going to the epoch's end.
    await it.until(() => it.state(0).currentEpoch.store.dag.units.length > 0);
    it.referee.submit([it.machines[1]]);
    await it.until(() => it.state(1).journal.epoch > epoch && it.referee.order.includes(id));
    await it.referee.settle();
    return it.machines[1].validator.entries(it.referee.order.indexOf(id), 1)[0];
  };
  assert.equal((await firstHead()).timeMs, undefined);
  it.referee.times.checkProofs(it.machines[1].validator);
  await it.pass(2000);
  const lastMs = it.state(1).log.timeMs;
  assert.equal(it.state(0).currentEpoch.store.dag.units.length, 0);
  const { position, timeMs } = await firstHead();
  assert.equal(it.state(1).log.index.row(it.state(1).log.index.heightOf(position)).header.round, 0);
  assert(timeMs !== undefined && timeMs === lastMs);
});

Deno.test("a batch of nothing but duplicates has no block", async () => {
  const it = stage({ epochRounds: 40 });
  const { machine } = it.liar(0);
  it.world.startAll();
  const payload = encodePayload([{ key: utf8("once"), data: NO_BYTES }]);
  await it.await(it.machines[1].validator.submit({ payload }));
  await it.referee.settle();
  const { pool } = machine.validator.state;
  pool.hasWork = () => true;
  pool.take = () => identify(it.world.committee.crypto, payload);
  it.state(0).currentEpoch.mail.post("creator", { type: "reason" });
  await it.until(() => it.machines[1].validator.counters.duplicatesDropped > 5);
  assert.equal(it.state(1).log.blocks, 2);
});

Deno.test("a time can be neither changed, borrowed nor passed off as missing", async () => {
  const it = stage({ epochRounds: 5 });
  it.world.startAll();
  for (const _ of range(4)) await assertAllOrder(it);
  const { validator } = it.machines[0];
  const { committee } = it.world;
  const { log, finality } = validator.state;
  let later = 0;
  for (const { position, timeMs } of validator.entries(0, 100)) {
    const { header, anchor } = validator.proof(position);
    const proof = validator.timeProof(position);
    assert.equal(verifyTime(committee, header, anchor, proof), timeMs);
    const { first, before } = proof;
    const body = encode(entrylessBodyCodec, { ...entrylessBodyOf(before), timeMs: timeMs + 1 });
    const pathTo = ({ height }) => log.index.path(height, finality.reached.checkpoint.blocks);
    const bare = (height) => ({ header: log.index.row(height).header, body: NO_BYTES });
    const forgeries = [
      { ...proof, before: { ...before, body } },
      {
        ...proof,
        before: { header: { ...before.header, root: committee.crypto.hash([body]) }, body },
      },
      { ...proof, before: { ...before, body: NO_BYTES } },
      { ...proof, before: undefined },
      { ...proof, first: { ...first, previous: committee.hash } },
      validator.timeProof(position < 8 ? 15 : 0),
      {
        first: before.header,
        path: pathTo(before.header),
        before: before.header.height > 0 ? bare(before.header.height - 1) : undefined,
      },
    ];
    if (header.height > first.height) {
      later++;
      forgeries.push({ first: header, path: pathTo(header), before: bare(header.height - 1) });
    }
    for (const forged of forgeries) {
      assert.throws(() => verifyTime(committee, header, anchor, forged), ProofError);
    }
  }
  assert(later > 0);
});

const warned = (it) => it.world.honest.filter((m) => m.validator.status().warnings.length > 0);

Deno.test("a validator warns while its own clock is far off, and nobody does for a liar's", async () => {
  const it = stage({ size: 7 });
  for (const index of [5, 6]) it.liar(index).machine.skewMs = DAY_MS;
  it.world.startAll();
  await it.pass(8000);
  assert.deepEqual(warned(it), []);
  for (const [skewMs, side] of [[10_000, "ahead of"], [-10_000, "behind"]]) {
    it.machines[1].skewMs = skewMs;
    await it.pass(8000);
    assert.deepEqual(warned(it).map(({ index }) => index), [1]);
    assert.match(it.machines[1].validator.status().warnings[0], new RegExp(`10 s ${side}`));
  }
  it.machines[1].skewMs = 0;
  await it.pass(3000);
  assert.deepEqual(warned(it), []);
});

Deno.test("slow links draw no warning about clocks", async () => {
  for (const [delayMs, isSlow] of [[2500, () => true], [4000, (_from, to) => to.index === 0]]) {
    const it = stage();
    const prompt = it.world.carrier;
    it.world.carrier = (...args) =>
      it.world.clock.setTimeout(() => prompt(...args), isSlow(...args) ? delayMs : 0);
    it.world.startAll();
    await it.pass(40_000);
    assert.deepEqual(
      it.logs.filter(({ message }) => message.includes("clock")).length,
      0,
      `${delayMs}`,
    );
  }
});

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: a unit's notes are carried, repaired and restored whole, and leave no trace in the log`, async () => {
    const it = stage({ mode, epochRounds: 40 });
    LIES.junkNotes(it.liar(0));
    const latecomer = it.machines[3];
    for (const machine of it.machines.slice(0, 3)) it.world.start(machine);
    await it.load(it.machines.slice(0, 3), () => it.state(1).counters.heads > 8);
    const notesAt = (index) => {
      const store = it.state(index).currentEpoch?.store;
      return range(8).map((round) => {
        const unit = store?.dag.variants({ creator: 0, round })[0];
        return unit && store.whole(unit).notes.join();
      });
    };
    const notes = notesAt(0);
    assert(notes.some((bytes) => bytes.length > 0));
    assert.deepEqual(notesAt(1), notes);
    it.world.start(latecomer);
    await it.until(() => it.state(3).currentEpoch?.store.dag.chainLength(0) > 8);
    assert.deepEqual(notesAt(3), notes);
    await it.referee.settle();
    it.world.kill(latecomer);
    it.drop = (_from, to, { type }) => to === latecomer && ["unit", "broadcast"].includes(type);
    it.world.start(latecomer);
    await it.until(() => it.state(3).currentEpoch);
    assert.deepEqual(notesAt(3), notes);
    const { reader, log } = it.state(1);
    const bodies = reader.blocks(0, log.blocks, Infinity).flatMap((b) => entrylessBodyOf(b) ?? []);
    assert(bodies.length > 0 && bodies.every((body) => body.notes.length === 0));
  });
}
