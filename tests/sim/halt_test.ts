// What must stop a validator at once, with no restart and nothing more sent.
import assert from "node:assert/strict";
import { Log } from "../../actors/store/log.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { Election } from "../../protocol/dag/election.ts";
import { SafetyError } from "../../protocol/errors.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { stage } from "../support/world.ts";

const DIFFERS = /this log differs from the one that the committee certified/;

async function running(plan) {
  const it = stage(plan);
  it.world.startAll();
  await it.load(it.machines, () => it.state(0).log.blocks >= 3);
  await it.referee.settle();
  it.referee.mayStop.add(it.machines[0]);
  return it;
}

async function assertHalts(it, cause) {
  const { validator } = it.machines[0];
  await assert.rejects(it.await(validator.stopped), cause);
  assert.equal(validator.counters.restarts, 0);
}

/** Another history of so many blocks, as more than f liars would certify it. */
function otherHistory(it, blocks) {
  const { committee } = it.world;
  const log = new Log(committee, new MemoryDisk(), { seed: 1, sealedBlocks: 0, logger() {} });
  for (let round = 0; round < blocks; round++) {
    const payload = encodePayload([{ key: utf8(`other ${round}`), data: utf8("x") }]);
    log.order({ epoch: 1, round, place: 0 }, identify(committee.crypto, payload));
  }
  const checkpoint = log.checkpoint();
  const endorsements = [2, 3].map((signer) => ({
    signer,
    signature: it.liar(signer).signer.sign(checkpointHash(committee, checkpoint)),
  }));
  const certificate = { checkpoint, endorsements };
  const segment = (height) => ({
    blocks: [log.read(log.index.row(height))],
    anchor: { path: log.index.path(height, blocks), peaks: log.index.peaksAt(blocks), certificate },
  });
  return { certificate, segment };
}

Deno.test("a log that differs stops the validator: when it reaches a certificate", async () => {
  const it = await running();
  const { certificate } = otherHistory(it, it.state(0).log.blocks + 1);
  it.drop = (_from, to, { type }) => to.index === 0 && type === "segment";
  it.state(0).mail.post("ledger", { type: "certificate", certificate, from: 3 });
  it.referee.submit([it.machines[1]]);
  await assertHalts(it, DIFFERS);
});

Deno.test("a log that differs stops the validator: when it copies blocks", async () => {
  const it = await running();
  const { blocks } = it.state(0).log;
  const segment = otherHistory(it, blocks + 1).segment(blocks);
  it.state(0).mail.post("catchUp", { type: "segment", segment, last: true, from: 3 });
  await assertHalts(it, DIFFERS);
});

Deno.test("a log that differs stops the validator: when it heals a block", async () => {
  const it = await running();
  const { mail, reader } = it.state(0);
  reader.damaged.add(1);
  mail.post("catchUp", { type: "damaged", height: 1 });
  const segment = otherHistory(it, 2).segment(1);
  mail.post("catchUp", { type: "segment", segment, last: true, from: 3 });
  await assertHalts(it, DIFFERS);
});

Deno.test("a log that differs stops the validator: at start, before it serves anything", async () => {
  const it = await running();
  const { journal, log } = it.state(0);
  journal.noteCertificate(otherHistory(it, log.blocks).certificate);
  journal.write();
  it.world.kill(it.machines[0]);
  assert.throws(() => it.world.start(it.machines[0]), DIFFERS);
});

const BREACHES = {
  "a second unit for a round": ({ store, me }) => {
    const unit = store.dag.top(me);
    store.bindUnit({ ...unit, payload: store.payloadOf(unit) }, unit.parents);
  },
  "a second prevote": ({ store }) => {
    const instance = { kind: "alert", sender: 1, slot: 2 };
    const shard = { root: store.dag.units[0].hash, branch: [], bytes: utf8("shard") };
    for (const _ of [1, 2]) store.bindPrevote(instance, shard);
  },
  "a second commit": ({ store }) => {
    const instance = { kind: "alert", sender: 1, slot: 2 };
    for (const { hash } of store.dag.units) store.bindCommit(instance, hash);
  },
  "a unit without its parents": ({ store: { dag } }) => {
    const top = dag.top(1);
    const absent = { ...top, hash: "f".repeat(64) };
    dag.add({ ...top, hash: "e".repeat(64), round: top.round + 1, parents: [absent] });
  },
  "a vote that changes": ({ voting: { ordering: { electorate, heads } } }) => {
    const election = new Election(electorate, heads[0]);
    election.votes.set(electorate.dag.variants({ creator: heads[0].creator, round: 1 })[0], 0);
    election.decide();
  },
};

for (const [name, breach] of Object.entries(BREACHES)) {
  Deno.test(`a broken safety invariant stops the validator: ${name}`, async () => {
    const it = await running();
    const { currentEpoch, counters } = it.state(0);
    let sent;
    // From within an actor that would otherwise be restarted alone.
    currentEpoch.supplier.serveUnits = () => {
      sent = counters.envelopesSent;
      currentEpoch.send("all", { type: "more" });
      breach(currentEpoch);
    };
    currentEpoch.mail.post("repair", { type: "wantUnits", hashes: [], from: 1 });
    await assertHalts(it, SafetyError);
    assert.equal(counters.envelopesSent, sent);
  });
}
