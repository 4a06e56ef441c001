import assert from "node:assert/strict";
import { KiB, range, utf8 } from "../../protocol/bytes.ts";
import { verifyFinality } from "../../protocol/log/proof.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { CrashingDisk, PowerCut } from "../../scripts/sim/crashing_disk.ts";
import { LIES } from "../../scripts/sim/liars.ts";

import { stage } from "../support/world.ts";

const SHORT = { epochRounds: 5, duplicateWindow: 64, epochBytes: 2048 };
const payloadOf = (key) => encodePayload([{ key: utf8(key), data: utf8("data") }]);
const epochOf = (it, index) => it.state(index).journal.epoch;

async function running(plan = {}) {
  const it = stage(plan);
  it.world.startAll();
  for (const machine of it.machines) it.referee.submit([machine]);
  await it.referee.settle();
  return it;
}

function restart(it, index) {
  it.world.kill(it.machines[index]);
  return it.world.start(it.machines[index]);
}

Deno.test("an idle network makes no rounds", async () => {
  const it = await running();
  await it.pass(1000);
  const created = () => it.machines.map(({ validator }) => validator.counters.unitsCreated);
  const before = created();
  await it.pass(30_000);
  assert.deepEqual(created(), before);
});

for (const size of [1, 64]) {
  Deno.test(`a committee of ${size} orders`, async () => {
    const it = await running({ size });
    assert.equal(it.referee.order.length, size);
  });
}

Deno.test("with f+1 down ordering stops and says why, and resumes when one returns, epochs late", async () => {
  const it = await running(SHORT);
  it.world.kill(it.machines[3]);
  await it.load(it.machines.slice(0, 2), () => epochOf(it, 0) >= 6);
  it.world.kill(it.machines[2]);
  await it.pass(1000);
  const id = it.referee.submit([it.machines[0]]);
  await it.pass(10_000);
  assert(!it.referee.order.includes(id));
  const { state, reason } = it.machines[0].validator.status();
  assert.equal(state, "stalled");
  assert.match(reason, /2 of 4 .* 3 are needed; validator 2 is silent, validator 3 is silent/);
  it.world.start(it.machines[3]);
  await it.until(() => it.referee.order.includes(id));
});

Deno.test("a slow validator's transactions are not dropped at pruning", async () => {
  const it = await running(SHORT);
  // No unit of validator 3 ever arrives.
  it.liar(3).rewriteInEpoch((message) => message.type === "unit" ? [] : [message]);
  const id = it.referee.submit([it.machines[3]]);
  const epoch = epochOf(it, 0);
  await it.load([it.machines[0]], () => it.referee.order.includes(id));
  assert(epochOf(it, 0) > epoch + 1);
  assert(it.machines[3].validator.counters.transactionsForwarded > 0);
});

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: a queue that is being ordered is not forwarded at an epoch's end`, async () => {
    const it = await running({ mode, epochRounds: 10 });
    const prompt = it.world.carrier;
    it.world.carrier = (...args) => it.world.clock.setTimeout(() => prompt(...args), 50);
    await it.load(it.machines, () => epochOf(it, 0) === 3);
    // Each fills a unit, as each batch of a client at its peak does.
    for (const _ of range(10)) it.referee.submit([it.machines[0]], new Uint8Array(256 * KiB));
    await it.referee.settle();
    assert.equal(epochOf(it, 0), 4);
    assert.equal(it.machines[0].validator.counters.transactionsForwarded, 0);
  });
}

Deno.test("the order does not depend on pruned state: a restarted validator drops the same duplicates", async () => {
  const it = await running({ ...SHORT, duplicateWindow: 4096 });
  const [first] = await it.await(it.machines[0].validator.submit({ payload: payloadOf("once") }));
  await it.load(it.machines, () => epochOf(it, 1) >= 6);
  assert.deepEqual(
    it.machines[1].disk.list().filter((name) => name.startsWith("journal")).length,
    2,
  );
  restart(it, 1);
  const { pool } = it.liar(3).machine.validator.state;
  const take = pool.take;
  pool.take = () => identify(it.world.committee.crypto, payloadOf("once"));
  await it.load([it.machines[0]], () => it.machines[1].validator.counters.duplicatesDropped > 0);
  pool.take = take;
  await it.referee.settle();
  assert.deepEqual(
    await it.await(it.machines[1].validator.submit({ payload: payloadOf("once") })),
    [first],
  );
});

Deno.test("no batch is applied twice when catch-up overlaps live ordering", async () => {
  const it = await running();
  const { counters } = it.machines[3].validator;
  it.cut = (_from, to, messages) => to.index === 3 && messages.some((m) => m.type === "unit");
  await it.load(it.machines.slice(0, 3), () => counters.blocksCopied > 0);
  const { heads } = counters;
  it.cut = () => false;
  await it.load(it.machines, () => counters.heads > heads + 50);
  await it.referee.settle();
  assert.equal(counters.transactionsOrdered, it.referee.order.length);
});

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: after catching up past a lying peer, a validator creates units again`, async () => {
    const it = stage({ ...SHORT, mode, size: 7 });
    LIES.wrongReplies(it.liar(0));
    for (const machine of it.machines.slice(0, 6)) it.world.start(machine);
    await it.load(it.machines.slice(1, 6), () => epochOf(it, 1) >= 6);
    const late = it.world.start(it.machines[6]);
    const states = new Set();
    late.watch(() => states.add(late.status().state));
    await it.referee.settle();
    assert(states.has("catching-up") && late.counters.blocksCopied > 5);
    // With two others gone, nothing is ordered without it.
    for (const index of [0, 1]) it.world.kill(it.machines[index]);
    const id = it.referee.submit([it.machines[6]]);
    await it.until(() => it.referee.order.includes(id));
  });
}

Deno.test("an old backlog and a late forward are not ordered again from beyond the window", async () => {
  const it = await running(SHORT);
  const since = it.referee.order.length;
  const payload = payloadOf("old");
  it.world.kill(it.machines[3]);
  const positions = await it.await(it.machines[0].validator.submit({ payload }));
  await it.load(it.machines.slice(0, 3), () => it.referee.order.length > since + 200);
  const back = it.world.start(it.machines[3]);
  await it.referee.settle();
  const { length } = it.referee.order;
  assert.deepEqual(await it.await(back.submit({ payload, since })), positions);
  it.liar(2).say(it.machines[1], { type: "forward", since, payload: payload.bytes });
  await it.pass(10_000);
  assert.equal(it.referee.order.length, length);
});

for (const kind of ["wiped", "stale"]) {
  Deno.test(`a ${kind} disk: it observes, hurries an idle network, and signs again two epochs later`, async () => {
    const it = await running({ epochRounds: 20 });
    const machine = it.machines[2];
    const backup = kind === "stale" ? machine.disk.copy() : new CrashingDisk();
    it.referee.submit([machine]);
    await it.referee.settle();
    const epoch = epochOf(it, 2);
    it.referee.amnesiac.add(machine);
    it.world.kill(machine);
    machine.disk = backup;
    const validator = it.world.start(machine);
    await it.until(() => validator.status().state === "observing");
    await it.until(() => validator.state.journal.maySign && validator.state.currentEpoch);
    assert.equal(validator.counters.unitsCreated, 0);
    assert.equal(epochOf(it, 2), epoch + 2);
    it.world.kill(it.machines[0]);
    const id = it.referee.submit([machine]);
    await it.until(() => it.referee.order.includes(id));
  });
}

Deno.test("a unit that peers got by repair alone still shows its creator that its disk is stale", async () => {
  const it = await running({ epochRounds: 20 });
  await it.pass(2000);
  const [machine, relay] = [it.machines[3], it.machines[0]];
  const backup = machine.disk.copy();
  const round = it.state(3).currentEpoch.store.dag.chainLength(3);
  it.cut = (from, to) => from === machine && to !== relay;
  it.referee.submit([machine]);
  await it.until(() =>
    [1, 2].every((i) => it.state(i).currentEpoch.store.dag.chainLength(3) > round)
  );
  it.referee.amnesiac.add(machine);
  it.world.kill(machine);
  for (const index of [1, 2]) it.state(index).journal.write();
  for (const index of [1, 2]) restart(it, index);
  // Nothing but the answers of those two can warn it.
  it.cut = (from, to, messages) =>
    to === machine && (from === relay || messages.some((m) => m.type === "unit"));
  machine.disk = backup;
  const validator = it.world.start(machine);
  await it.until(() => validator.status().state === "observing");
  it.cut = () => false;
  await it.referee.settle();
});

Deno.test("under protocol 1, a liar that trickles cannot hold on to a validator that catches up", async () => {
  const it = stage({ ...SHORT, protocol: 1 });
  const liar = it.liar(2);
  for (const machine of it.machines.slice(0, 3)) it.world.start(machine);
  await it.load(it.machines.slice(0, 2), () => it.state(0).log.blocks > 150);
  await it.pass(5000);
  const { reader, finality } = it.state(2);
  liar.rewrite((message) => message.type === "segment" ? [] : [message]);
  // It gives one block just in time, and each honest peer's first answer is lost.
  const lost = new Set();
  it.cut = (from, to, messages) => {
    const asked = messages.find((message) => message.type === "wantBlocks");
    if (asked && to.index === 2) {
      const segment = reader.segment(asked.height, finality.reached, 1);
      it.world.clock.setTimeout(
        () => liar.say(from, { type: "segment", segment, last: true }),
        400,
      );
    }
    return asked && to.honest && !lost.has(to) && !!lost.add(to);
  };
  const late = it.world.start(it.machines[3]);
  await it.until(() => late.length === it.referee.order.length, 20_000);
  assert.equal(lost.size, 2);
});

Deno.test("peers keep stamp proofs through pruning and restarts", async () => {
  const it = await running(SHORT);
  it.world.kill(it.machines[3]);
  await it.load(it.machines.slice(0, 3), () => epochOf(it, 0) >= 5);
  for (const index of range(3)) restart(it, index);
  it.referee.amnesiac.add(it.machines[3]);
  it.machines[3].disk = new CrashingDisk();
  it.world.start(it.machines[3]);
  await it.until(() => it.state(3).journal.signsFrom >= 7);
  await it.referee.settle();
});

for (const name of ["log.blocks", "log.index", "log.ids", "log.tree", "log.mark", "journal"]) {
  Deno.test(`damage to ${name} is never served, and is mended`, async () => {
    const it = await running({ ...SHORT, epochRounds: 30, epochBytes: 8192, duplicateWindow: 128 });
    await it.load(
      it.machines,
      () => it.referee.order.length > 300 && it.state(1).currentEpoch?.store.dag.height > 3,
    );
    await it.referee.settle();
    const machine = it.machines[1];
    const expected = it.machines[0].validator.entries(0, 1000);
    const file = machine.disk.files.get(name === "journal" ? `journal.${epochOf(it, 1)}` : name);
    it.referee.sabotaged.add(machine);
    it.referee.amnesiac.add(machine);
    it.world.kill(machine);
    // Entries' proofs pass through the first leaf of the tree, which is a batch's own block.
    file.buffer[name === "log.mark" || name === "log.tree" ? 13 : 40] ^= 1;
    const validator = it.world.start(machine);
    await it.until(() => {
      try {
        for (const entry of expected) {
          assert.deepEqual(validator.entries(entry.position, 1), [entry]);
          verifyFinality(it.world.committee, validator.proof(entry.position));
        }
        return true;
      } catch (error) {
        if (error.name !== "Refusal") throw error;
        return false;
      }
    });
    it.referee.submit([machine]);
    await it.referee.settle();
    if (name !== "log.mark") {
      assert(
        it.logs.some((line) =>
          line.machine === machine && /damaged/.test(JSON.stringify([line.message, line.fields]))
        ),
      );
    }
  });
}

Deno.test("a journal that is damaged while it runs is not taken for a shorter one", async () => {
  const it = await running();
  const machine = it.machines[1];
  const { validator } = machine;
  it.referee.sabotaged.add(machine);
  it.referee.amnesiac.add(machine);
  machine.disk.files.get("journal.1").buffer[40] ^= 1;
  const { unitsCreated } = validator.counters;
  validator.state.currentEpoch.mail.post("builder", { type: "unit", from: 0 });
  await it.until(() => validator.status().state === "observing");
  assert.equal(validator.counters.unitsCreated, unitsCreated);
  it.referee.submit([machine]);
  await it.referee.settle();
});

Deno.test("a single validator refuses a damaged disk, and leaves it as it is", async () => {
  const it = await running({ size: 1 });
  const [machine] = it.machines;
  it.world.kill(machine);
  const file = machine.disk.files.get("journal.1");
  const { size } = file;
  file.buffer[13] ^= 1;
  assert.throws(() => it.world.start(machine), /journal.1 is damaged at byte 0.*Restore/);
  assert.equal(file.size, size);
});

Deno.test("a failed flush stops the validator before anything more is sent", async () => {
  const it = await running();
  const { disk, validator } = it.machines[0];
  await it.pass(100);
  disk.flush = () => {
    throw new PowerCut("no space left on device");
  };
  const sent = [];
  it.tap((message, from) => from.index === 0 && message.type === "unit" && sent.push(message));
  const submitted = validator.submit({ payload: payloadOf("lost") });
  await assert.rejects(it.await(submitted), { code: "unavailable" });
  await assert.rejects(validator.stopped, /the disk failed \(flush journal.1\): no space left/);
  assert.deepEqual(sent, []);
  assert.equal(validator.status().state, "stopped");
});

Deno.test("a full queue refuses with its cause, and loses nothing that it took", async () => {
  const it = await running();
  const { validator } = it.machines[0];
  it.cut = () => true;
  const data = new Uint8Array(256 * KiB);
  const submit = (i) =>
    validator.submit({ payload: encodePayload([{ key: utf8(`big ${i}`), data }]) });
  const all = Promise.allSettled(range(70).map(submit));
  await it.until(() => validator.full);
  it.cut = () => false;
  const results = await it.await(all);
  const taken = results.filter(({ status }) => status === "fulfilled");
  assert.equal(taken.length, 64);
  assert.equal(validator.length, 4 + taken.length);
  assert.equal(results.at(-1).reason.code, "queue-full");
  const tooLarge = encodePayload([{ key: utf8("k"), data: new Uint8Array(256 * KiB + 1) }]);
  await assert.rejects(validator.submit({ payload: tooLarge }), {
    code: "too-large",
    message: /262145 bytes is above the limit of 262144/,
  });
});
