// Protocol 2's earlier head and its empty units must cost nobody their progress.
import assert from "node:assert/strict";
import { shardsOf } from "../../protocol/broadcast/shards.ts";
import { NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { MAX_NOTES_BYTES } from "../../protocol/committee.ts";
import { alertCodec, forkProofOf } from "../../protocol/dag/fork.ts";
import { createUnit, trustUnit } from "../../protocol/dag/unit.ts";
import { encodePayload, NO_TRANSACTIONS } from "../../protocol/log/transaction.ts";
import { assertAllOrder } from "../support/lost_disks.ts";
import { inEpoch, stage, unitMessage } from "../support/world.ts";

Deno.test("a validator that ends an epoch early helps the others past a fork of its last head", async () => {
  const it = stage({ size: 7, epochRounds: 2 });
  const { committee } = it.world;
  const [early, others] = [it.machines[3], [0, 2, 4, 5].map((i) => it.machines[i])];
  const [liar, accomplice] = [it.liar(1), it.liar(6)];
  const isLiars = (unit, round) => unit?.header.creator === 1 && unit.header.round === round;
  const units = [];
  it.tap(({ unit }) => unit?.header.creator === 1 && (units[unit.header.round] ??= unit));
  // Only `early` gets a quorum of round 3, and it admits all rounds at once.
  let lacksRoot = true;
  it.drop = (from, to, { type, unit }) =>
    (from === liar.machine && type === "checkpoint") || unit?.header.creator === early.index ||
    (to === early ? lacksRoot && isLiars(unit, 0) : isLiars(unit, 3));
  it.startHonest();
  it.world.start(liar.machine);
  it.referee.submit([others[0]]);
  const waitsAtTop = (creator) => it.state(3).currentEpoch?.waiting.at({ creator, round: 3 });
  await it.until(() => [0, 1, 2, 4, 5].every(waitsAtTop));
  it.world.kill(liar.machine);
  lacksRoot = false;
  liar.say(early, unitMessage(units[0]));
  await it.until(() => it.state(3).log.hasClosed(1));

  // The other liar pledges a variant of the last head that is tried before it.
  const head = trustUnit(committee, units[1]);
  const variant = range(200).map((i) => trustUnit(committee, liar.variant(head, i)))
    .find(({ hash }) => hash < head.hash);
  const proof = forkProofOf(head, variant);
  const alert = encode(alertCodec, { proof, top: { round: 1, hash: variant.hash } });
  const instance = { kind: "alert", sender: 6, slot: 1 };
  const parents = it.state(3).currentEpoch.store.linkOf(head.hash).parents;
  for (const to of it.world.honest) liar.say(to, inEpoch(1, { type: "fork", proof }));
  await it.pass(100);
  for (const to of it.world.honest) {
    const step = { type: "propose", shard: shardsOf(committee, alert)[to.index] };
    accomplice.say(to, inEpoch(1, { type: "broadcast", instance, step }));
  }
  const links = inEpoch(1, { type: "links", links: [{ header: variant.header, parents }] });
  liar.every(50, () => others.forEach((to) => liar.say(to, links, unitMessage(variant, parents))));
  await it.until(() =>
    others.every(({ index }) => it.state(index).currentEpoch.store.dag.get(variant.hash))
  );
  it.drop = undefined;
  await assertAllOrder(it, it.world.honest);
});

Deno.test("in rbc epochs of two heads, a transaction does not wait for its validator's turn as head", async () => {
  const it = stage({ mode: "rbc", epochRounds: 2 });
  it.world.startAll();
  for (const machine of it.machines) {
    await it.pass(1500);
    const { epoch } = it.state(0).journal;
    const id = it.referee.submit([machine]);
    await it.until(() => it.referee.order.includes(id));
    await it.referee.settle();
    const { index, length } = it.state(0).log;
    const took = index.row(index.heightOf(length - 1)).header.epoch - epoch + 1;
    assert(took <= 3, `${took} epochs`);
  }
});

Deno.test("a validator leaves a unit empty again, though a peer proposed what it last waited with", async () => {
  // Every epoch's first default creator is down, and then any unit of round 0 may be the head.
  const it = stage({ epochRounds: 2 });
  const [, machine, peer] = it.machines;
  it.liar(0);
  it.startHonest();
  await it.pass(5000);
  const { pool, pace } = it.state(1);
  pool.take = () => NO_TRANSACTIONS;
  const payload = encodePayload([{ key: utf8("shared"), data: NO_BYTES }]);
  await it.await(
    Promise.all([machine, peer].map(({ validator }) => validator.submit({ payload }))),
  );
  delete pool.take;
  await it.pass(3000);
  const { atMs } = pace.leftEmpty;
  assert(atMs > it.state(1).ledger.ownOrderedMs);
  assert.equal(it.state(1).currentEpoch.store.dag.height, -1);
  it.referee.submit([machine]);
  await it.until(() => it.state(1).currentEpoch.store.dag.height >= 0);
  assert.equal(it.state(1).currentEpoch.store.dag.top(1).weight, 0);
});

Deno.test("a unit of nothing but notes is not sent again while it is on its way", async () => {
  const it = stage();
  const liar = it.liar(3);
  it.startHonest();
  await it.referee.settle();
  const notes = new Uint8Array(MAX_NOTES_BYTES);
  const draft = { epoch: 1, round: 0, parents: [], share: undefined, payload: NO_BYTES, notes };
  const unit = createUnit(it.world.committee, liar.signer, draft);
  const [server, asker] = it.machines;
  let copies = 0;
  it.tap((message, from, to) => {
    if (from === server && to === asker && message.unit?.header.creator === 3) copies++;
  });
  liar.say(server, unitMessage(unit));
  await it.until(() => it.state(0).currentEpoch.store.dag.get(unit.hash));
  for (const _ of range(3)) {
    it.state(0).currentEpoch.supplier.serveUnits({ from: asker.index, hashes: [unit.hash] });
  }
  await it.until(() => copies > 0);
  assert.equal(copies, 1);
});
