import assert from "node:assert/strict";
import { shardsOf } from "../../protocol/broadcast/shards.ts";
import { range, toHex, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { alertCodec, forkProofOf, verifyFork } from "../../protocol/dag/fork.ts";
import { Forks } from "../../protocol/dag/forks.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { hideFork } from "../../scripts/sim/hidden_fork.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { unitBy } from "../support/forged.ts";
import { inEpoch, stage, unitMessage } from "../support/world.ts";

/** The paper's appendix: pair k forks 2^(K−k) times in round k, on the forks of pair k−1. */
async function dropForkBomb(K) {
  const it = stage({ size: 6 * K + 1 });
  const liars = range(2 * K).map((i) => it.liar(it.machines.length - 1 - i));
  it.startHonest();
  await it.load(it.world.honest, () => it.state(0).currentEpoch?.store.dag.height >= K);
  const { dag } = it.state(0).currentEpoch.store;
  const units = [];
  let below = liars.map(() => []);
  for (let round = 0; round <= K; round++) {
    const honest = dag.round(round - 1);
    below = liars.map((liar, j) => {
      const k = Math.floor(j / 2) + 1;
      if (round < k) return [unitBy(liar, round, [...honest, ...below[j]])];
      if (round > k) return [];
      return range(2 ** (K - k)).map((i) => {
        const forks = k === 1 ? [] : [2 * k - 4, 2 * k - 3].map((l) => below[l][2 * i + j % 2]);
        return unitBy(liar, round, [...honest, ...below[j], ...forks], `${j} ${i}`);
      });
    });
    units.push(...below.flat());
  }
  assert.equal(
    units.filter((unit) => unit.round === 1 && unit.creator === liars[0].machine.index).length,
    2 ** (K - 1),
  );
  // Every validator meets the variants in another order, so that each pledges another chain.
  for (const to of it.world.honest) {
    const order = it.world.random.shuffled(units).sort((a, b) => a.round - b.round);
    liars.at(-1).say(to, ...order.map((unit) => unitMessage(unit, unit.parentHashes)));
  }
  return { it, liars };
}

Deno.test("the fork bomb with K = 7 leaves at most N variants of a unit, and ordering goes on", async () => {
  const { it, liars } = await dropForkBomb(7);
  const forkers = liars.slice(0, -2).map((liar) => liar.machine.index).sort((a, b) => a - b);
  const alerts = forkers.length * it.world.honest.length;
  await it.until(() =>
    it.world.honest.every(({ validator }) =>
      validator.state.currentEpoch.store.forks.alerts.length === alerts
    )
  );
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  assert(it.referee.mostVariants > 1 && it.referee.mostVariants <= 43);
  for (const { validator } of it.world.honest) {
    assert.deepEqual(validator.status().forkers, forkers);
  }
});

Deno.test("without the alert rules the same fork bomb breaks the bound", async () => {
  const { admits } = Forks.prototype;
  Forks.prototype.admits = () => true;
  try {
    const { it } = await dropForkBomb(7);
    await assert.rejects(it.pass(50), /a unit has 64 variants/);
  } finally {
    Forks.prototype.admits = admits;
  }
});

Deno.test("a transaction in a forker's never-ordered unit is ordered all the same", async () => {
  const it = stage();
  const forker = it.liar(3);
  // Until the alerts are out no honest unit can reach a peer, so none builds on the forker's.
  it.cut = (_from, _to, messages) =>
    messages.some((m) => m.type === "unit" && m.unit.header.creator !== 3);
  it.startHonest();
  await it.until(() => it.state(0).currentEpoch);
  const id = it.referee.submit([it.machines[0], it.machines[3]], utf8("victim"));
  const payload = encodePayload([{ key: utf8("0"), data: utf8("victim") }]).bytes;
  assert.equal(it.world.committee.crypto.hash([payload]), id);
  const unit = createUnit(it.world.committee, forker.signer, {
    epoch: 1,
    round: 0,
    parents: [],
    share: undefined,
    payload,
  });
  for (const to of it.world.honest) {
    forker.say(to, unitMessage(unit), unitMessage(forker.variant(unit, 1)));
  }
  await it.until(() => it.world.honest.every(({ validator }) => validator.evidence().length === 1));
  it.cut = () => false;
  await it.referee.settle();
  const { store, voting: { ordering } } = it.state(0).currentEpoch;
  assert.equal(ordering.isOrdered(store.dag.get(unit.hash)), false);
  assert(store.dag.get(unit.hash));
  assert.deepEqual(it.referee.order, [id]);
  assert.equal(verifyFork(it.world.committee, it.machines[1].validator.evidence()[0]), 3);
});

Deno.test("an alert that pledges a huge invented chain is delivered, and never followed", async () => {
  const it = stage();
  const liar = it.liar(3);
  it.startHonest();
  await it.until(() => it.world.honest.every(({ validator }) => validator.state.currentEpoch));
  const proof = forkProofOf(unitBy(liar, 0, [], "a"), unitBy(liar, 0, [], "b"));
  const top = { round: 1e9, hash: toHex(it.world.random.bytes(32)) };
  const shards = shardsOf(it.world.committee, encode(alertCodec, { proof, top }));
  const asked = [];
  it.tap((message) => message.type === "wantLinks" && asked.push(message));
  const instance = { kind: "alert", sender: 3, slot: 3 };
  for (const to of it.world.honest) liar.say(to, inEpoch(1, { type: "fork", proof }));
  await it.pass(10);
  for (const to of it.world.honest) {
    const chains = range(4).map(() => ({ length: 0, top: undefined, banned: true }));
    liar.say(
      to,
      inEpoch(1, {
        type: "broadcast",
        instance,
        step: { type: "propose", shard: shards[to.index] },
      }),
      inEpoch(1, {
        type: "summary",
        summary: { height: 1e9, chains, alerts: [], wantedSecrets: [], minAgeMs: 0 },
      }),
    );
  }
  await it.until(() =>
    it.world.honest.every(({ validator }) => validator.state.currentEpoch.store.forks.alertBy(3, 3))
  );
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  await it.pass(5000);
  assert.deepEqual(asked, []);
});

Deno.test("a validator that loses power just after raising an alert stands by that alert", async () => {
  const it = stage();
  const forker = it.liar(3);
  it.startHonest();
  await it.until(() => it.world.honest.every(({ validator }) => validator.state.currentEpoch));
  const [first, second] = [unitBy(forker, 0, [], "a"), unitBy(forker, 0, [], "b")];
  const roots = new Set();
  it.tap((message, from) => {
    if (from.index === 0 && message.step?.type === "propose") roots.add(message.step.shard.root);
  });
  // Only one peer hears of it before the crash.
  it.cut = (from, to) => from.index === 0 && to.index === 2;
  forker.say(it.machines[0], unitMessage(first), unitMessage(second));
  await it.until(() => roots.size > 0);
  it.world.kill(it.machines[0]);
  it.machines[0].disk.losePower({ pick: () => 0, between: () => 0 });
  it.cut = () => false;
  it.world.start(it.machines[0]);
  await it.until(() =>
    it.world.honest.every(({ validator }) =>
      validator.state.currentEpoch?.store.forks.alertBy(0, 3)
    )
  );
  assert.equal(roots.size, 1);
  assert.deepEqual(it.state(2).currentEpoch.store.forks.alertBy(0, 3).alert.top, {
    round: 0,
    hash: first.hash,
  });
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
});

Deno.test("a validator that a fork holds at round 0 follows a pledge far above its own DAG", async () => {
  const it = stage();
  const forker = it.liar(3);
  const [a, b, victim] = it.machines;
  it.world.startAll();
  await it.until(() => it.machines.every(({ validator }) => validator.state.currentEpoch));
  forker.say(victim, unitMessage(unitBy(forker, 0, [], "only for the victim")));
  it.cut = (from, to) => from === victim || to === victim;
  await it.load([a, b], () => it.state(0).currentEpoch.store.dag.height >= 100);
  it.world.kill(forker.machine);
  // Now nothing moves without the victim, and it needs the other variant of round 0 to move.
  assert.equal(it.state(2).currentEpoch.store.dag.height, 0);
  it.cut = () => false;
  await it.referee.settle();
  assert(it.state(2).currentEpoch.store.dag.height >= 100);
  assert.equal(it.state(2).currentEpoch.store.dag.variants({ creator: 3, round: 0 }).length, 2);
});

Deno.test("no head before round r+3: a hidden fork with a lower hash may still win", async () => {
  assert.equal(await hideFork(0), undefined);
});

Deno.test("a banned forker that is still heard does not count towards the quorum in status", async () => {
  const it = stage();
  const forker = it.liar(3);
  it.world.startAll();
  await it.until(() => it.machines.every(({ validator }) => validator.state.currentEpoch));
  it.cut = (_from, to) => to.index === 3;
  forker.say(
    it.machines[0],
    unitMessage(unitBy(forker, 0, [], "a")),
    unitMessage(unitBy(forker, 0, [], "b")),
  );
  it.world.kill(it.machines[2]);
  await it.pass(5000);
  assert.match(it.machines[0].validator.status().reason, /2 is silent, validator 3 has forked/);
});

Deno.test("units with false control hashes cannot keep a validator from a unit that others build on", async () => {
  const it = stage();
  LIES.decoys(it.liar(3));
  it.world.startAll();
  it.referee.submit([it.machines[0]]);
  // A waiting unit expires only after 30 s.
  await it.until(() => it.referee.order.length === 1 && it.state(0).evidence.proofs.has(3), 10_000);
  await it.referee.settle();
});

Deno.test("a unit with a false control hash is dropped in the end, and the drop is not remembered", async () => {
  const it = stage();
  const liar = it.liar(3);
  it.startHonest();
  await it.until(() => it.world.honest.every(({ validator }) => validator.state.currentEpoch));
  const first = unitBy(liar, 0, []);
  liar.say(it.machines[0], unitMessage(first));
  const { store: { dag }, waiting } = it.state(0).currentEpoch;
  await it.until(() => dag.round(0).length === 4);
  const real = unitBy(liar, 1, dag.round(0));
  const decoy = liar.altered(real, { controlHash: first.hash });
  liar.say(it.machines[0], unitMessage(decoy));
  await it.until(() => waiting.size === 1);
  await it.until(() => waiting.size === 0);
  assert.equal(dag.chainLength(3), 1);
  liar.say(it.machines[0], unitMessage(real));
  await it.until(() => dag.get(real.hash));
});
