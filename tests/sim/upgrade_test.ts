import assert from "node:assert/strict";
import { frameOf } from "../../actors/store/frames.ts";
import { concat, range } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { holdsConsent } from "../../protocol/consent.ts";
import { forkProofOf, verifyFork } from "../../protocol/dag/fork.ts";
import { protocolOf } from "../../protocol/dag/unit.ts";
import { hasEntrylessBody, isBatchBlock } from "../../protocol/log/entryless.ts";
import { verifySegment } from "../../protocol/log/proof.ts";
import { PowerCut } from "../../scripts/sim/crashing_disk.ts";
import { upgradeLate } from "../../scripts/sim/late_straggler.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { expectRest, install, runsProtocol2 } from "../../scripts/sim/rollout.ts";
import { assertAllOrder, lose, signAgain } from "../support/lost_disks.ts";
import { stage } from "../support/world.ts";

/** Homes of the first release, of which these consent and those still run it. */
function old(consenters, stragglers = [], plan = {}) {
  const it = stage({ protocol: 1, epochRounds: 3, ...plan });
  for (const index of consenters) it.machines[index].consents = true;
  for (const index of stragglers) it.machines[index].straggles = true;
  return it;
}

const upgraded = (it, machines = it.machines) => it.until(() => machines.every(runsProtocol2));
const isOldNext = (it, { next }) => next === it.world.committee.hash;

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: fewer than q consents leave a network at rest, and q upgrade it unprompted`, async () => {
    const it = old([], [], { mode });
    it.world.startAll();
    await assertAllOrder(it);
    for (const index of [0, 1]) it.machines[index].consents = true;
    await expectRest(it.referee);
    assert.deepEqual(it.machines[3].validator.status().consents, [0, 1]);
    await it.load(it.machines, () => it.state(0).journal.epoch > 2);
    await it.referee.settle();
    assert(it.machines.every((machine) => !runsProtocol2(machine) && !machine.hasLeftFirstRelease));
    const { length } = it.referee.order;

    it.machines[2].consents = true;
    await upgraded(it);
    assert(it.machines[3].hasLeftFirstRelease && !it.machines[3].consents);
    await expectRest(it.referee);
    await assertAllOrder(it);
    const { validator } = it.machines[3];
    const timed = validator.entries(0, 1000).map(({ timeMs }) => timeMs !== undefined);
    assert.deepEqual(timed, range(length + 4).map((position) => position >= length));
    it.referee.times.checkProofs(validator);
    assert.deepEqual(it.referee.failures, []);
  });
}

Deno.test("a single validator upgrades by itself, even with epochs of one head", async () => {
  const it = old([], [], { size: 1, epochRounds: 1 });
  it.world.startAll();
  await assertAllOrder(it);
  it.machines[0].consents = true;
  await upgraded(it);
  await assertAllOrder(it);
});

Deno.test("with epochs of one head no upgrade can come, and the network does not spin", async () => {
  const it = old([0, 1, 2, 3], [], { epochRounds: 1 });
  it.world.startAll();
  await it.pass(3000);
  assert.deepEqual(it.machines.map(({ validator }) => validator.counters.unitsCreated), [
    0,
    0,
    0,
    0,
  ]);
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  await expectRest(it.referee);
  assert(!it.machines.some(runsProtocol2));
});

Deno.test("a network leaves protocol 1 with its setup, if the units below the head consent", async () => {
  for (const [consenters, protocol] of [[[0, 1, 2, 3], 2], [[0, 1], 1]]) {
    const it = old(consenters, [], { keys: "setup" });
    it.world.startAll();
    await it.until(() => it.machines.every(({ validator }) => validator.state.journal.epoch > 0));
    assert.deepEqual([it.state(3).journal.epoch, it.state(3).journal.protocol], [1, protocol]);
  }
});

Deno.test("a consent that is in the DAG and is not ordered does not count", async () => {
  const it = old([0, 1, 3]);
  // Its own DAG holds q consents, and nobody else's ever does.
  it.drop = (from, _to, { type, unit }) =>
    from.index === 3 && type === "unit" && unit.header.epoch === 1;
  it.world.startAll();
  await it.until(() => it.state(3).currentEpoch?.voting.consents.size === 3);
  await it.load([it.machines[0]], () => it.state(3).journal.epoch > 1);
  assert.equal(it.state(3).journal.epoch, 2);
  assert(isOldNext(it, it.state(3).finality.seal.checkpoint));
  await upgraded(it);
});

Deno.test("a validator that copied a closing block signs it only once it has ordered as far", async () => {
  const it = old([0, 1, 2], [3]);
  const copier = it.machines[2];
  const signed = [];
  it.tap(({ type, checkpoint }, from) => {
    if (from === copier && type === "checkpoint" && checkpoint.closing) signed.push(checkpoint);
  });
  it.drop = (_from, to, { type, unit }) =>
    to === copier && type === "unit" && unit.header.round > 0;
  it.world.startAll();
  await it.until(() => it.state(2).log.hasClosed(1));
  await it.pass(3000);
  assert(copier.validator.counters.blocksCopied > 0);
  assert.deepEqual([signed, it.state(0).finality.seal], [[], undefined]);
  it.drop = undefined;
  await upgraded(it, it.machines.slice(0, 3));
  assert(signed.length > 0 && !signed.some((checkpoint) => isOldNext(it, checkpoint)));
});

Deno.test("a straggler signs the closing checkpoint anew, where the seal needs it", async () => {
  const it = old([0, 1], [3]);
  const signed = new Set();
  it.tap(({ type, checkpoint }, from) => {
    if (from.index === 3 && type === "checkpoint" && checkpoint.closing) {
      signed.add(isOldNext(it, checkpoint));
    }
  });
  const liar = it.liar(2);
  LIES.falseConsent(liar);
  // With its own true signature it could make the seal, and hand that on.
  it.drop = (_from, to, { type }) => to === liar.machine && type === "checkpoint";
  it.world.startAll();
  await it.pass(5000);
  assert.deepEqual([[...signed], it.state(0).finality.seal], [[true], undefined]);
  install(it.world, it.machines[3]);
  await upgraded(it, it.world.honest);
  assert.deepEqual([...signed], [true, false]);
  await assertAllOrder(it, it.world.honest);
});

/** Validator 3 has begun, under protocol 1, an epoch that the others run under protocol 2. */
async function withStraggler(plan) {
  const it = old([0, 1, 2], [3], plan);
  it.world.startAll();
  await upgraded(it, it.machines.slice(0, 3));
  await it.until(() => it.state(3).currentEpoch?.epoch === it.state(0).journal.epoch);
  it.referee.submit([it.machines[3]]);
  await it.until(() => it.state(3).currentEpoch.store.dag.units.length > 0);
  return it;
}

Deno.test("a straggler's units of the next epoch are ignored, and make it no forker", async () => {
  const it = await withStraggler({ epochRounds: 12 });
  const firstUnit = () => it.state(3).currentEpoch.store.dag.variants({ creator: 3, round: 0 })[0];
  const before = firstUnit();
  await it.pass(2000);
  assert.equal(it.state(0).currentEpoch.store.dag.chainLength(3), 0);
  assert.equal(it.machines[0].validator.counters.messagesRejected, 0);
  install(it.world, it.machines[3]);
  await it.referee.settle();
  const after = firstUnit();
  assert.deepEqual([before, after].map(({ header }) => [header.epoch, protocolOf(header)]), [
    [2, 1],
    [2, 2],
  ]);
  assert(!holdsConsent(after.header));
  assert.throws(() => verifyFork(it.world.committee, forkProofOf(before, after)), /protocol/);
});

Deno.test("a straggler's broadcast does not take the slot that it needs once upgraded", async () => {
  assert.equal(await upgradeLate(0), undefined);
});

Deno.test("a straggler and a liar certify a batch block as an epoch's end, and nobody believes it", async () => {
  const it = old([0, 1], [3], { epochRounds: 12 });
  const liar = it.liar(2);
  LIES.abetsStragglers(liar);
  it.world.startAll();
  await upgraded(it, it.machines.slice(0, 3));
  await it.until(() => it.state(3).journal.epoch === 2);
  it.cut = (from, to) => to.index === 3 && from.index !== 2;
  it.drop = (_from, to, { type }) => to.index === 3 && type === "segment";
  it.referee.submit([it.machines[0]]);
  await it.until(() => it.machines[2].validator.certified === 1);
  const { reader, finality, log } = it.state(2);
  const segment = reader.segment(log.blocks - 2, finality.reached, log.blocks - 1);
  const signed = [];
  it.tap(({ type, certificate }) => type === "certificate" && signed.push(certificate.checkpoint));
  const blocks = verifySegment(it.world.committee, segment).slice(0, 1);
  it.state(3).ledger.copyCertified(blocks, finality.reached);
  await it.pass(2000);
  assert(isBatchBlock(it.state(3).log.last));
  assert(signed.some(({ epoch, closing }) => epoch === 2 && closing));
  assert.deepEqual([0, 1, 3].map((i) => it.state(i).journal.epoch), [2, 2, 2]);

  // Release 0.1 has marked its index there, in version 1.
  const machine = it.machines[3];
  const { blocks: marked } = it.state(3).log.index.marked;
  assert.equal(marked, it.state(3).log.blocks);
  it.world.kill(machine);
  const markCodec = c.versioned("a mark", 1, c.natural);
  machine.disk.replace("log.mark", concat(frameOf(it.world.committee.crypto, markCodec, marked)));
  install(it.world, machine);
  it.world.start(machine);
  const { log: mended } = it.state(3);
  assert(hasEntrylessBody(mended.last) && !mended.hasClosed(2));
  assert.deepEqual([mended.timeMs, mended.standing], [log.timeMs, log.standing]);
  [it.cut, it.drop] = [() => false, undefined];
  await assertAllOrder(it, it.world.honest);
});

/** Has validator 3 lose power at its first write, then at its second, until it gets through. */
async function crashAtEveryWrite(prepare) {
  for (let writes = 0;; writes++) {
    const it = await prepare();
    const machine = it.machines[3];
    let isDead = false;
    try {
      it.world.start(machine, writes).stopped.catch(() => isDead = true);
    } catch (error) {
      assert(error.cause instanceof PowerCut, error);
      isDead = true;
    }
    await it.until(() => isDead || runsProtocol2(machine));
    if (!isDead) return writes;
    it.world.kill(machine);
    machine.disk.losePower(it.world.random);
    it.world.start(machine);
    await upgraded(it);
    it.referee.submit([machine]);
    await it.referee.settle();
  }
}

Deno.test("a loss of power at any write around the upgrade does no harm", async () => {
  const writes = await crashAtEveryWrite(() => {
    // Validator 2 comes only afterwards, so every unit and signature of validator 3 is needed.
    const it = old([0, 1, 3], [], { epochRounds: 2 });
    for (const index of [0, 1]) it.world.start(it.machines[index]);
    it.world.onStart.push((machine) => {
      if (machine.index === 3 && machine.disk.writesLeft === Infinity) it.world.startAll();
    });
    return it;
  });
  assert(writes > 15, `${writes}`);
});

Deno.test("a loss of power at any write while a straggler's journal is begun again does no harm", async () => {
  const writes = await crashAtEveryWrite(async () => {
    const it = await withStraggler({ epochRounds: 2 });
    it.world.kill(it.machines[3]);
    install(it.world, it.machines[3]);
    return it;
  });
  assert(writes > 4, `${writes}`);
});

Deno.test("a validator whose home cannot be marked stops, and does not enter protocol 2", async () => {
  const it = old([0, 1, 2]);
  const machine = it.machines[3];
  const set = () => assert.fail("the home is read-only");
  Object.defineProperty(machine, "hasLeftFirstRelease", { get: () => false, set });
  it.referee.mayStop.add(machine);
  it.world.startAll();
  await assert.rejects(it.await(machine.validator.stopped), /cannot be marked.*read-only/);
  assert.equal(it.state(3).journal.epoch, 1);
});

Deno.test("closing by agreement leads to protocol 2 if someone had found that it follows", async () => {
  const it = old([0, 1, 2, 3]);
  it.drop = (_from, _to, { type }) => type === "checkpoint";
  it.world.startAll();
  await it.until(() => it.state(0).upgrade.found(1) === 2);
  for (const machine of it.machines.slice(1)) lose(it, machine);
  await it.pass(100);
  // They cannot order the epoch again, so they have only validator 0's word.
  it.drop = (_from, _to, { type, unit }) => type === "unit" && unit.header.epoch === 1;
  for (const machine of it.machines.slice(1)) signAgain(it, machine);
  await it.until(() => it.state(0).journal.epoch === 2);
  assert.equal(it.state(0).journal.protocol, 2);
  await assertAllOrder(it);
});

Deno.test("a loss of power does not make a validator forget the successor that it has signed", async () => {
  const it = old([0, 1, 2, 3]);
  const [keeper, others] = [it.machines[3], it.machines.slice(0, 3)];
  const signed = new Set();
  it.tap(({ type, checkpoint }, from) => {
    if (from !== keeper || type !== "checkpoint") return;
    if (checkpoint.closing && checkpoint.epoch === 1) signed.add(checkpoint.next);
  });
  // It admits the whole epoch at once, so no unit of its own has that flushed.
  const hasEnded = () => others.every(({ index }) => it.state(index).log.hasClosed(1));
  it.drop = (_from, to, { type, unit }) =>
    type === "checkpoint" ||
    (to === keeper && unit?.header.creator === 0 && unit.header.round === 0 && !hasEnded());
  it.world.startAll();
  await it.until(() => signed.size > 0);
  for (const machine of others) lose(it, machine);
  it.world.kill(keeper);
  await it.pass(100);
  keeper.disk.losePower({ between: () => 0, pick: ([least]) => least });
  it.drop = (_from, _to, { type, unit }) => type === "unit" && unit.header.epoch === 1;
  it.world.start(keeper);
  for (const machine of others) signAgain(it, machine);
  await it.until(() => it.state(3).journal.epoch === 2);
  assert.deepEqual([signed.size, it.state(3).journal.protocol], [1, 2]);
});

Deno.test("a validator whose data is lost after the upgrade does not sign under protocol 1", async () => {
  const it = old([0, 1, 2]);
  it.world.startAll();
  await upgraded(it);
  await assertAllOrder(it);
  it.tap(({ type, unit }) => assert(type !== "unit" || protocolOf(unit.header) === 2));
  lose(it, it.machines[3]);
  it.world.start(it.machines[3]);
  await assertAllOrder(it);
});

Deno.test("an epoch that is closed by agreement before its end stays on protocol 1, and the next upgrades", async () => {
  const it = old([], [], { epochRounds: 12 });
  it.world.startAll();
  await assertAllOrder(it);
  for (const machine of it.machines.slice(2)) lose(it, machine);
  for (const machine of it.machines) machine.consents = true;
  for (const machine of it.machines.slice(2)) signAgain(it, machine);
  await it.until(() => it.state(0).journal.epoch === 2);
  assert.equal(it.state(0).journal.protocol, 1);
  await upgraded(it);
  await assertAllOrder(it);
});

for (
  const [name, consenters] of [["protocol 1", []], ["protocol 2 after an upgrade", [0, 1, 2, 3]]]
) {
  Deno.test(`liars are heard under ${name}`, async () => {
    for (const lie of ["forks", "forkSpam", "fillsRooms"]) {
      const it = old(consenters, [], { epochRounds: 12, duplicateWindow: 2 ** 17 });
      it.world.startAll();
      if (consenters.length > 0) await upgraded(it);
      const liar = it.liar(3);
      LIES[lie](liar);
      if (lie === "fillsRooms") {
        const isFilled = ({ validator }) => validator.state.currentEpoch?.waiting.size > 3;
        await it.until(() => it.world.honest.some(isFilled));
        continue;
      }
      for (let left = 5; left > 0 && it.machines[0].validator.evidence().length === 0; left--) {
        it.referee.submit([it.machines[0]]);
        await it.pass(1000);
      }
      const [{ first }] = it.machines[0].validator.evidence();
      assert.equal(protocolOf(first.header), consenters.length > 0 ? 2 : 1);
    }
  });
}
