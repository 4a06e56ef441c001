import assert from "node:assert/strict";
import { startValidator } from "../../actors/start.ts";
import { replicate, verify } from "../../mod.ts";
import { range } from "../../protocol/bytes.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { followerSource } from "../../transport/follower/log_sources.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { inlineBls, secureRandom } from "../../transport/memory/web_ports.ts";
import { clockAt, SMALL } from "../follower/rig.ts";
import { ALL, Changing } from "./changing.ts";
import { take } from "./liars.ts";

/** Keeps some calls open until `stop`, which gives the texts and their positions. */
function load(client, name: string, depth: number) {
  const sent = [];
  let isOn = true;
  const lanes = range(depth).map(async () => {
    while (isOn) {
      const entry = { text: `${name} ${sent.length}` };
      sent.push(entry);
      entry.position = await client.submit(entry.text);
    }
  });
  return async () => (isOn = false, await Promise.all(lanes), sent);
}

for (const [name, plan] of [["one", { add: 1, removed: [1] }], ["all", ALL]]) {
  Deno.test(`clients, tails, replicas and followers carry on while ${name} are replaced`, async () => {
    await using stage = new Changing();
    const follower = stage.follow();
    const [client, through] = [stage.client(), follower.client()];
    await client.submit("first");
    const counter = { name: "counter", initial: { n: 0 }, apply: (state) => ++state.n };
    let snapshot;
    const store = { load: () => snapshot, save: (it) => void (snapshot = it) };
    const replica = await replicate(stage.client(), { ...counter, store });
    assert.equal(await replica.execute({}), 1);
    const tails = [stage.client(), follower.client()].map(async (reader) => {
      const texts = [];
      for await (const { data, position } of reader.tail()) {
        assert.equal(position, texts.length);
        if (texts[texts.push(new TextDecoder().decode(data)) - 1] === "last") return texts;
      }
    });
    const stops = [
      load(client, "plain", 2),
      load(through, "relayed", 2),
      load(stage.client({ ordered: true }), "ordered", 3),
      load(follower.client({ ordered: true }), "ordered and relayed", 3),
    ];

    const committee = await stage.changeFully(plan);
    assert.equal(await replica.execute({}), 2);
    for (const number of plan.removed) await stage.stop(number);
    const loads = await Promise.all(stops.map((stop) => stop()));
    assert.equal(await replica.execute({}), 3);
    const last = await client.submit("last");

    const [texts, copied] = await Promise.all(tails);
    assert.deepEqual(copied, texts);
    // The first, three operations, and each of the loads' once.
    assert.equal(last, 4 + loads.flat().length);
    for (const { text, position } of loads.flat()) assert.equal(texts[position], text);
    for (const sent of loads.slice(2)) {
      assert(sent.every((it, i) => i === 0 || it.position > sent[i - 1].position));
    }
    for (const it of [client, through]) {
      assert.equal(await it.length(), last + 1);
      assert.equal(it.committee, committeeText(committee));
    }
    assert.deepEqual(follower.kept, [1]);
    const names = follower.status().sources.map(({ name }) => name);
    assert.deepEqual(names, committee.numbers.map((number) => `validator ${number}`));
    assert.deepEqual(stage.faults.filter(({ cause }) => cause.includes("false")), []);

    // A snapshot is of the network, so a client with the newer file takes it.
    await replica.close();
    await using resumed = await replicate(stage.client({ committee }), { ...counter, store });
    assert.equal(await resumed.read((state) => state.n), 3);
  });
}

for (const dealer of [true, false]) {
  Deno.test(`the genesis file verifies every committee's documents, dealer: ${dealer}`, async () => {
    await using stage = new Changing({ dealer });
    const client = stage.client();
    const genesis = client.committee;
    await client.submit("a", { key: "a" });
    const [proof, toss] = [await client.proof(0), await client.toss(0)];
    assert(!("handovers" in proof || "handovers" in toss));

    await stage.changeFully({ add: 1, removed: [0] });
    await stage.changeFully({ epochRounds: 500 });
    assert.equal(await client.find("b", { key: "b" }), undefined);
    assert.equal(await client.find("a", { key: "a" }), 0);
    const newest = client.committee;
    const [laterProof, laterToss] = [await client.proof(0), await client.toss(0)];
    assert.equal(laterToss.value, toss.value);
    assert.equal(laterProof.handovers.length, 2);
    assert.equal(laterToss.handovers?.length, dealer ? undefined : 2);
    for (const it of [proof, toss, laterProof, laterToss]) verify(genesis, it);
    for (const it of [laterProof, laterToss]) verify(newest, it);
    for (const it of dealer ? [proof] : [proof, toss]) {
      assert.throws(() => verify(newest, it), { code: "false-proof", message: /fetch it again/ });
    }
    const { handovers } = laterProof;
    for (const wrong of [undefined, handovers.slice(0, 1), handovers.toReversed()]) {
      const document = { ...laterProof, handovers: wrong };
      assert.throws(() => verify(genesis, document), { code: "false-proof" });
    }
  });
}

Deno.test("a follower skips ahead across handovers, and restarts from its own", async () => {
  const plan = { epochRounds: 4, duplicateWindow: 8192, epochBytes: 2 ** 19 };
  await using stage = new Changing(plan, SMALL);
  const client = stage.client();
  await stage.changeFully({ add: 1, removed: [0] });
  const committee = await stage.changeFully({ add: 1, removed: [1] });
  const members = committee.numbers.map((number) => stage.validator(number));
  const { blocks } = committee.origin.handover.seal.checkpoint;
  while (members.some((it) => it.firstHeight <= blocks)) await client.submit(new Uint8Array(4096));
  // One that has left may lag, and so still hold what the members have pruned.
  for (const number of [0, 1]) await stage.stop(number);
  const follower = stage.follow({ clock: clockAt(10) });
  const position = await client.submit("last");
  await follower.until(() => follower.certified > position);
  assert(follower.counters.skips > 0);
  assert.deepEqual(follower.kept, [1, 2]);
  assert.deepEqual(await take(follower.client().tail({ from: position }), 1), ["last"]);

  follower.stop();
  const again = stage.follow({ disk: follower.disk });
  assert.equal(again.committee.ordinal, 2);
  const next = await client.submit("next");
  await again.until(() => again.certified > next);
});

Deno.test("a validator whose peers have all been replaced learns that from its sources", async () => {
  await using stage = new Changing();
  const archive = stage.follow();
  await stage.stop(3);
  await stage.client().submit("before");
  const committee = await stage.change({ add: 3, removed: [0, 1, 2] });
  const position = await stage.client().submit("after");
  const kept = [];
  const validator = startValidator({
    committee: stage.committee,
    keepCommittee: (it) => kept.push(it.ordinal),
    index: 3,
    keys: stage.keys[3],
    sources: [followerSource("http://archive.invalid", directChannel(() => archive.service))],
    consent: { isGiven: () => true, leaveFirstRelease() {} },
    ports: {
      // Those whom it knows are gone, and it does not know where the others are.
      bus: new MemoryBus().bus(3),
      disk: new MemoryDisk(),
      clock: clockAt(10),
      bls: inlineBls,
      serviceBls: inlineBls,
      random: secureRandom,
      logger() {},
    },
  });
  await validator.until(() => validator.certified > position, AbortSignal.timeout(15_000))
    .finally(() => (validator.stop(), validator.stopped));
  assert.deepEqual(kept, [1]);
  assert.deepEqual(validator.seats.map(({ number }) => number).slice(0, 4), committee.numbers);
});
