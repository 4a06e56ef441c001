import assert from "node:assert/strict";
import { BUDGETS } from "../../actors/link/peers.ts";
import { dagLines } from "../../actors/store/dag_export.ts";
import { markRestored, requestClosing } from "../../actors/store/restoration.ts";
import { blsFunctions } from "../../protocol/beacon/bls.ts";
import { Fr, G2, readScalar, scalarBytes } from "../../protocol/beacon/curve.ts";
import { timedNonce, tossNonce } from "../../protocol/beacon/nonce.ts";
import { generateKeys } from "../../protocol/beacon/threshold.ts";
import { range, toHex } from "../../protocol/bytes.ts";
import { followHandovers, handoversOf } from "../../protocol/change/handover.ts";
import { approvalOf } from "../../protocol/change/proposal.ts";
import { DagReplay } from "../../protocol/dag/dag_file.ts";
import { verifyFinality } from "../../protocol/log/proof.ts";
import { signerOf } from "../../protocol/signing.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { Operators } from "../../scripts/sim/operators.ts";
import { stage } from "../support/world.ts";

async function running(plan = {}, prepare = (_it) => {}) {
  const it = stage({
    keys: "dealt",
    smallField: true,
    epochRounds: 12,
    epochBytes: 65_536,
    ...plan,
  });
  prepare(it);
  it.world.startAll();
  it.referee.submit([it.world.honest[0]]);
  await it.referee.settle();
  return Object.assign(it, { operators: new Operators(it.referee, 15_000) });
}

/** Gives every member a transaction each 20 ms while the work lasts. */
async function underLoad(it, work) {
  let isOver = false;
  const feed = () => {
    if (isOver) return;
    const members = it.world.honest.filter(({ validator }) => validator?.role === "member");
    if (members.length > 0) it.referee.submit([it.world.random.pick(members)]);
    it.world.clock.setTimeout(feed, 20);
  };
  feed();
  await work().finally(() => isOver = true);
}

/** Every member orders a transaction of its own. */
async function assertAtWork(it, numbers) {
  for (const number of numbers) it.referee.submit([it.machines[number]]);
  await it.referee.settle();
  for (const number of numbers) {
    const { members, state, holdsCoinShare } = it.machines[number].validator.status();
    assert.deepEqual([members, state, holdsCoinShare], [numbers, "ordering", true]);
  }
}

function shareOf(it, number, nonce) {
  const { committee, tossingKey } = it.state(number).keyring.coinKeys;
  return {
    index: committee.numbers.indexOf(number),
    points: it.world.bls.createShares([tossingKey], nonce)[0],
  };
}

Deno.test("change: one validator grows to four, to seven, and back, under load and with one group key", async () => {
  const it = await running({ size: 1 });
  const { signature } = await it.await(it.machines[0].validator.toss(0));
  const steps = [
    [{ add: 3 }, [0, 1, 2, 3]],
    [{ add: 3, mode: "rbc", epochRounds: 5 }, [0, 1, 2, 3, 4, 5, 6]],
    [{ removed: [0, 2, 3], mode: "quick" }, [1, 4, 5, 6]],
    [{ removed: [1, 4, 6] }, [5]],
  ];
  for (const [plan, numbers] of steps) {
    await underLoad(it, () => it.operators.change(plan));
    await assertAtWork(it, numbers);
    const { validator } = it.machines[numbers.at(-1)];
    assert.equal(validator.status().mode, plan.mode ?? "quick");
    const again = await it.await(validator.toss(0));
    assert.equal(toHex(again.signature), toHex(signature));
    const last = validator.length - 1;
    const fresh = await it.await(validator.toss(last));
    const nonce = tossNonce(it.world.committee, last, fresh.id);
    assert(it.world.bls.verifySignature(it.world.committee.dealt[0], nonce, fresh.signature));
  }
  assert.deepEqual([0, 4].map((i) => it.machines[i].validator.status().state), [
    "retired",
    "retired",
  ]);
});

Deno.test("change: after setup all four are replaced at once, one of them dead, and old shares fit no new one", async () => {
  const it = await running({ keys: "setup" });
  const { combineShares, verifySignature } = it.world.bls;
  const nonce = timedNonce(it.world.committee, 1);
  const [groupKey, old] = [it.machines[0].validator.groupKey(), shareOf(it, 0, nonce)];
  const oldProof = it.machines[0].validator.proof(0);
  it.world.kill(it.machines[3]);
  await underLoad(it, () => it.operators.change({ add: 4, removed: [0, 1, 2, 3] }));
  for (const machine of it.machines.slice(0, 3)) {
    await it.until(() => machine.validator.role === "retired");
    it.world.kill(machine);
  }
  await assertAtWork(it, [4, 5, 6, 7]);

  const { commitment } = it.state(4).keyring.coinKeys;
  const { signature } = combineShares(commitment, nonce, [5, 7].map((i) => shareOf(it, i, nonce)));
  assert(verifySignature(groupKey, nonce, signature));
  assert.equal(combineShares(commitment, nonce, [old, shareOf(it, 7, nonce)]).signature, undefined);

  const { validator } = it.machines[6];
  const newest = followHandovers(it.world.committee, handoversOf(validator.committee));
  verifyFinality(newest, validator.proof(0));
  verifyFinality(it.world.committee, oldProof);
  assert.throws(() => verifyFinality(newest, oldProof), /fetch it again/);
  assert.throws(() => verifyFinality(it.world.committee, validator.proof(0)), /signatures/);
});

Deno.test("change: with real keys, a member whose key a chosen dealer has spoilt recovers its share", async () => {
  // The key that it spoils is 0 by its polynomial, and so no valid key by itself.
  const spoil = (roster, dealer, seed, share) => {
    const box = blsFunctions.dealKeyBox(roster, dealer, seed, share);
    const { tossingKeys } = generateKeys(4, 1, seed, share);
    const slope = Fr.div(Fr.neg(readScalar(share)), 3n);
    const ciphertexts = box.ciphertexts.map((text, i) => {
      const key = scalarBytes(Fr.mul(slope, Fr.create(BigInt(i - 2))));
      return text.map((byte, at) => byte ^ tossingKeys[i][at] ^ key[at]);
    });
    return {
      ...box,
      commitment: box.commitment.with(1, G2.BASE.multiply(slope).toBytes()),
      ciphertexts: ciphertexts.with(2, new Uint8Array(32).fill(1)),
    };
  };
  const it = await running(
    { smallField: false },
    (it) => it.liar(0).machine.bls = { ...it.world.bls, dealKeyBox: spoil },
  );
  // Without the other boxes, the liar's is chosen.
  for (const i of [1, 3]) it.state(i).keyring.dealShare = () => new Promise(() => {});
  const revealed = new Set();
  it.tap((message) => message.type === "boxKey" && revealed.add(message.dealer));
  await it.operators.change({ add: 1, removed: [1] });
  await assertAtWork(it, [0, 2, 3, 4]);
  assert.deepEqual([...revealed], [0]);
  await it.referee.settleShares();
});

Deno.test("change: one whose newcomers never come harms nothing, is cancelled, and spends their numbers", async () => {
  const it = await running();
  const members = it.machines.slice(0, 4);
  const { change, newcomers } = it.operators.propose({ add: 2, removed: [2, 3] });
  const { validator } = it.machines[0];
  it.operators.approve(change, members.slice(0, 2));
  await it.until(() => validator.status().change?.approvals[0].by.length === 2);
  assert.deepEqual(validator.status().change.waitsFor, [2, 3]);
  it.operators.approve(change, [members[2]]);
  await it.until(() => validator.status().change.phase === "acknowledging");
  await it.pass(5000);
  assert.deepEqual(validator.status().change.waitsFor, [0, 1, 4, 5]);
  await assertAtWork(it, [0, 1, 2, 3]);
  const made = validator.counters.unitsCreated;
  await it.pass(5000);
  assert(validator.counters.unitsCreated <= made + 4, "a stuck change makes no rounds");

  it.operators.cancel(change, members.slice(1));
  await it.until(() => members.every((it) => !it.validator.status().change));
  const signer = signerOf(it.world.committee, 0, members[0].keys);
  const replay = approvalOf(it.world.committee, validator.standing, signer, change, 0);
  assert.match(validator.handIn(replay), /stale/);
  it.world.start(newcomers[0]);
  await it.until(() => newcomers[0].validator.role === "unseated");
  it.world.kill(newcomers[0]);
  await it.operators.change({ add: 1, removed: [3] });
  await assertAtWork(it, [0, 1, 2, 6]);
});

Deno.test("change: one that sleeps through two, and one that loses its disk after them, come back", async () => {
  const it = await running({ epochRounds: 4 });
  for (const machine of it.machines) machine.retention = { bytes: 1, pieceBytes: 300 };
  it.world.kill(it.machines[1]);
  await it.operators.change({ add: 1, removed: [0] });
  await it.operators.change({ add: 1, removed: [2] });
  for (const i of [0, 2]) it.world.kill(it.machines[i]);
  it.world.start(it.machines[1]);
  await assertAtWork(it, [1, 3, 4, 5]);

  const wiped = it.machines[4];
  it.world.kill(wiped);
  it.referee.amnesiac.add(wiped);
  wiped.disk = new CrashingDisk();
  it.world.start(wiped);
  await it.until(() => wiped.validator.state.journal.signsFrom > 0);
  await assertAtWork(it, [1, 3, 4, 5]);
});

Deno.test("change: new members that lack what all the old ones have pruned skip ahead on their word", async () => {
  const it = await running({ epochRounds: 2 }, ({ machines }) => {
    for (const machine of machines) machine.retention = { bytes: 1, pieceBytes: 300 };
  });
  const old = it.machines.slice(0, 4);
  const { change, newcomers } = it.operators.propose({ add: 1, removed: [0, 1, 2, 3] });
  it.operators.approve(change, old);
  await it.until(() => it.state(0).log.standing.underway?.boxes.length === 4);
  const { state } = it.world.start(newcomers[0]);
  // Its acknowledgement is slow, and meanwhile it hears nothing.
  let note;
  it.tap((message) => message.type === "note" && (note = message.note));
  it.cut = (from, to) => !!note && [from, to].includes(newcomers[0]);
  await it.until(() => note);
  // By then its requests hold no cut back.
  await it.pass(12_000);
  await it.load(old, () => old.every(({ index }) => it.state(index).log.first > state.log.length));
  old[0].validator.handIn(note);
  await it.until(() => old.every(({ validator }) => validator.role === "leaving"));
  // The first forward of this is lost, after a long outage of the link.
  it.referee.submit([old[3]], new Uint8Array(50_000));
  await it.pass(3000);
  it.cut = () => false;
  await it.until(() => old.every(({ validator }) => validator.role === "retired"), 10_000);
  await assertAtWork(it, [4]);
});

Deno.test("change: the export of an epoch that a handover ended replays to that batch and no further", async () => {
  const it = await running({ epochRounds: 1000 });
  const { disk, validator: { state } } = it.machines[0];
  const { ordering } = state.currentEpoch.voting;
  // Their voters are slow, so their units go on well past the last head.
  const votings = it.machines.map(({ index }) => it.state(index).currentEpoch.voting);
  for (const voting of votings) {
    const next = voting.next.bind(voting);
    const { dag } = voting.ordering.electorate;
    voting.next = () => dag.height > voting.ordering.round + 5 ? next() : undefined;
  }
  it.operators.approve(it.operators.propose({ epochRounds: 6 }).change, it.machines);
  await it.until(() => state.journal.epoch === 2);
  const replayed = (head = {}) => {
    const replay = new DagReplay();
    const [first, ...rest] = dagLines(it.world.committee, disk, 1);
    return [JSON.stringify({ ...JSON.parse(first), ...head }), ...rest]
      .flatMap((line) => replay.push(line)).map((line) => JSON.parse(line).head);
  };
  const heads = ordering.heads.map(({ hash }) => hash);
  assert(replayed({ epochRounds: 1000 }).length > heads.length, "the DAG has more heads");
  assert.deepEqual(replayed(), heads);
});

Deno.test("change: a start with a large standing state is charged to the asker at its size", async () => {
  const it = await running({ epochRounds: 2 }, ({ machines }) => {
    machines[0].retention = { bytes: 1, pieceBytes: 300 };
  });
  const { counters, state } = it.machines[0].validator;
  it.operators.approve(it.operators.propose({ add: 60, absent: 60 }).change, it.machines);
  await it.load(it.machines, () => state.log.base?.standing.underway?.boxes.length === 4);
  await it.referee.settle();
  const before = counters.bytesSent;
  const request = { type: "wantBlocks", height: 1, single: false };
  it.cut = (_from, to) => to === it.machines[3];
  it.liar(3).say(it.machines[0], ...range(250).map(() => request));
  // Its budget is nearly spent, so that the test need not send that much.
  state.peers.spend(3, "repeatedBytes", BUDGETS.repeatedBytes.burst - 100_000);
  await it.pass(100);
  const sent = counters.bytesSent - before;
  assert(sent > 100_000 && sent < 100_000 + BUDGETS.repeatedBytes.perSecond / 5, `${sent} bytes`);
});

Deno.test("change: a missing handover is taken from the home, and else named as the cause", async () => {
  const it = await running({ size: 1 });
  await it.operators.change({ add: 3 });
  await assertAtWork(it, [0, 1, 2, 3]);
  const [machine] = it.machines;
  const { committee } = machine;
  it.world.kill(machine);
  machine.disk.remove("handover.1");
  machine.committee = it.world.committee;
  assert.throws(() => it.world.start(machine), /handover 1, which is missing or damaged/);
  machine.committee = committee;
  it.world.start(machine);
  await assertAtWork(it, [0, 1, 2, 3]);
});

Deno.test("change: a loss of power after a skip to a handover's closing block does not lose the handover", async () => {
  const it = await running({ epochRounds: 100 });
  const [sleeper, others] = [it.machines[3], it.machines.slice(0, 3)];
  await it.operators.change({ epochRounds: 101 });
  it.world.kill(sleeper);
  await it.operators.change({ epochRounds: 102 });
  const { seal } = it.state(0).committee.origin.handover;
  for (const machine of others) {
    it.world.kill(machine);
    machine.retention = { bytes: 1, pieceBytes: 300 };
    Object.defineProperty(it.world.start(machine).state.ledger, "heldSeal", { value: seal });
  }
  await it.until(() =>
    others.every(({ index }) => it.state(index).log.base?.standing.term.ordinal === 2)
  );
  assert.equal(it.state(0).log.firstHeight, seal.checkpoint.blocks);

  it.drop = (_from, to, { type }) => to === sleeper && type === "handover";
  const { state } = it.world.start(sleeper);
  state.ledger.accept(seal);
  const skip = state.ledger.skip.bind(state.ledger);
  state.ledger.skip = (leap) => (skip(leap), sleeper.disk.writesLeft = 0);
  await it.until(() => state.closed);
  it.world.kill(sleeper);
  sleeper.disk.losePower(it.world.random);
  const { counters } = it.world.start(sleeper);
  await it.pass(1000);
  assert.equal(counters.restarts, 0);
  it.drop = undefined;
  await assertAtWork(it, [0, 1, 2, 3]);
});

Deno.test("change: a member that slept while all whom it knew left comes back with a newer committee file", async () => {
  const it = await running();
  const sleeper = it.machines[3];
  it.world.kill(sleeper);
  await it.operators.change({ add: 3, removed: [0, 1, 2] });
  for (const machine of it.machines.slice(0, 3)) {
    await it.until(() => machine.validator.role === "retired");
    it.world.kill(machine);
  }
  it.world.start(sleeper);
  await it.pass(5000);
  assert.equal(sleeper.validator.committee.ordinal, 0);
  it.world.kill(sleeper);
  sleeper.committee = it.machines[4].committee;
  it.world.start(sleeper);
  await assertAtWork(it, [3, 4, 5, 6]);
});

function wipeAndAskToClose(it, numbers) {
  for (const machine of numbers.map((number) => it.machines[number])) {
    it.world.kill(machine);
    it.referee.amnesiac.add(machine);
    markRestored(machine.disk = new CrashingDisk());
    requestClosing(machine.disk);
    it.world.start(machine);
  }
}

Deno.test("change: an epoch is closed by agreement just before a handover's seal, and in the new committee", async () => {
  const it = await running();
  const { change, newcomers } = it.operators.propose({ add: 1, removed: [0] });
  it.world.start(newcomers[0]);
  it.operators.approve(change, it.machines.slice(0, 4));
  it.drop = (_from, _to, { type, checkpoint }) => type === "checkpoint" && checkpoint.next !== next;
  const { next } = it.state(0).log.checkpoint();
  await it.until(() => [0, 1, 2, 3].every((i) => it.state(i).log.standing.term.ordinal === 1));
  wipeAndAskToClose(it, [1, 2]);
  it.drop = undefined;
  await it.operators.awaitHandover(change);
  await assertAtWork(it, [1, 2, 3, 4]);

  wipeAndAskToClose(it, [3, 4]);
  await assertAtWork(it, [1, 2, 3, 4]);
  assert(
    it.logs.some(({ machine, message }) => machine.index === 4 && /agreed to close/.test(message)),
  );
  await it.referee.settleShares();
});

Deno.test("change: a newcomer's acknowledgement is sent again after its actor has failed", async () => {
  const it = await running({ size: 1 });
  const { change, newcomers: [newcomer] } = it.operators.propose({ add: 1 });
  it.drop = (from, _to, { type }) => from === newcomer && type === "note";
  it.referee.sabotaged.add(newcomer);
  const { state, counters } = it.world.start(newcomer);
  it.operators.approve(change, [it.machines[0]]);
  await it.until(() => state.notePool.own.length > 0);
  state.mail.post("notes", { type: "note", from: 0, note: undefined });
  await it.until(() => counters.restarts === 1);
  it.drop = undefined;
  await it.operators.awaitHandover(change);
});
