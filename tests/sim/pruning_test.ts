import assert from "node:assert/strict";
import { NOT_RESTORED, writeRestoration } from "../../actors/store/restoration.ts";
import { MiB, range, utf8 } from "../../protocol/bytes.ts";
import { GENESIS_STANDING } from "../../protocol/change/standing.ts";
import { verifyFinality, verifyReceipt, verifySegment } from "../../protocol/log/proof.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { overWires } from "../../scripts/sim/wires.ts";
import { PayloadGatherer } from "../../transport/nats/payload_gatherer.ts";
import { stage } from "../support/world.ts";

const W = 24;
const FILE = "set-aside.ndjson";
const LITTLE = { bytes: 1, pieceBytes: 2048 };
const payloadOf = (...keys) =>
  encodePayload(keys.map((it) => ({ key: utf8(it), data: utf8("x") })));
const setAside = ({ disk }) =>
  new TextDecoder().decode(disk.flushedView().read(FILE, 0, MiB)).split("\n").slice(1, -1)
    .map((line) => atob(JSON.parse(line).key));

/** Validator 3 takes part at first. */
async function begin(retentions = [LITTLE, LITTLE, LITTLE, LITTLE], plan = {}, prepare = () => {}) {
  const it = stage({ epochRounds: 3, duplicateWindow: W, ...plan });
  it.machines.forEach((machine, i) => machine.retention = retentions[i]);
  it.late = it.machines[3];
  it.others = it.machines.slice(0, 3);
  it.of = (i) => it.machines[i].validator;
  prepare(it);
  it.world.startAll();
  await it.load(it.honest ?? it.world.honest, () => it.of(3).certified >= 5);
  await it.referee.settle();
  /** Until all that prune have lost even the ids of what it lacks. */
  it.outrun = async (length = it.of(3).length) => {
    const pruning = it.others.filter((machine) => machine.retention === LITTLE);
    await it.load(
      it.others.filter((machine) => machine.honest),
      () => pruning.every(({ validator }) => validator.state.log.firstId > length + 5),
    );
  };
  it.leave = async () => {
    const { length } = it.of(3);
    it.world.kill(it.late);
    await it.outrun(length);
    await it.pass(1500);
  };
  /** It has rejoined only if the others cannot order without it. */
  it.assertRejoins = async () => {
    await it.referee.settle();
    it.world.kill(it.machines[0]);
    it.machines[0].honest = false;
    const { length } = it.of(3);
    await it.load([it.late], () => it.of(3).certified > length + 3);
    await it.referee.settle();
    const { committee } = it.world;
    verifyFinality(committee, it.of(3).proof(it.of(3).certified - 1));
    verifySegment(committee, it.of(3).setupSegment());
  };
  return it;
}

Deno.test("what is pruned is refused with the first position, and the rest is proven", async () => {
  const it = await begin();
  await it.outrun();
  await it.referee.settle();
  it.world.kill(it.machines[0]);
  const validator = it.world.start(it.machines[0]);
  const { first, state: { log } } = validator;
  const refusal = { name: "Refusal", code: "pruned", first };
  assert.equal(validator.status().first, first);
  for (const read of ["entries", "proof", "segment", "timeProof"]) {
    for (const at of [0, first - 1]) assert.throws(() => validator[read](at, 10), refusal);
  }
  await assert.rejects(validator.toss(first - 1), refusal);
  assert.throws(() => validator.receipt(log.firstId - 1), refusal);
  await it.referee.settle();
  verifyReceipt(it.world.committee, validator.receipt(log.firstId));
  assert(log.firstId <= validator.first - W);
  assert.equal(validator.entries(validator.first, 1)[0].position, validator.first);
  assert.equal(validator.certificate.checkpoint.length, validator.length);
  const newestSealed = validator.state.finality.openEpoch - 1;
  assert.equal(log.index.row(log.firstHeight).header.epoch, newestSealed);
});

for (
  const [name, plan, isWiped] of [
    ["that was away", {}, false],
    ["that was away, in rbc mode", { mode: "rbc" }, false],
    ["that is wiped", {}, true],
    ["under protocol 1", { protocol: 1 }, true],
    ["that needs the keys of block 0", { keys: "setup" }, true],
  ]
) {
  Deno.test(`a validator ${name} skips ahead and rejoins`, async () => {
    const it = await begin(undefined, plan);
    await it.leave();
    if (isWiped) {
      it.late.disk = new CrashingDisk();
      it.referee.amnesiac.add(it.late);
    }
    it.world.start(it.late);
    await it.assertRejoins();
    assert.equal(it.of(3).counters.skips, 1);
    assert.equal(it.of(3).status().protocol, plan.protocol ?? 2);
    assert(it.of(3).status().holdsCoinShare);
    assert.deepEqual(it.of(3).status().warnings, []);
  });
}

Deno.test("one peer that keeps all is enough not to skip", async () => {
  const it = await begin([LITTLE, LITTLE, undefined, undefined]);
  await it.leave();
  it.world.start(it.late);
  await it.assertRejoins();
  assert.deepEqual([it.of(3).first, it.of(3).counters.skips], [0, 0]);
});

Deno.test("fewer than q−1 peers cannot make a validator skip", async () => {
  const it = await begin([LITTLE, undefined, undefined, undefined]);
  await it.leave();
  it.drop = (_from, _to, { type }) => type === "segment";
  it.world.start(it.late);
  await it.pass(20_000);
  it.drop = undefined;
  await it.referee.settle();
  assert.equal(it.of(3).first, 0);
});

Deno.test("a peer that keeps all has its time, however long the others were awaited", async () => {
  const it = await begin([LITTLE, LITTLE, undefined, undefined]);
  await it.leave();
  let heard = [0];
  it.cut = (from, to) => to === it.late && !heard.includes(from.index);
  it.world.start(it.late);
  await it.pass(20_000);
  heard = [0, 1];
  await it.pass(3000);
  heard = [0, 1, 2];
  await it.assertRejoins();
  assert.deepEqual([it.of(3).first, it.of(3).counters.skips], [0, 0]);
});

Deno.test("it takes the earliest start, and without retention leaves its old files", async () => {
  const it = await begin([LITTLE, { bytes: 12_000, pieceBytes: 2048 }, LITTLE, undefined]);
  await it.leave();
  await it.load(it.others, () => it.of(1).first > 20);
  await it.pass(1500);
  const old = it.late.disk.read("log.blocks", 0, MiB);
  const earliest = it.of(1).first;
  assert(earliest < it.of(0).first);
  it.world.start(it.late);
  await it.assertRejoins();
  assert.equal(it.of(3).first, earliest);
  assert.deepEqual(it.late.disk.read("log.blocks", 0, MiB), old);
  assert.match(it.of(3).status().warnings.join(), /leaves them in data\/log.blocks /);
});

const flipped = (bytes) => bytes.length > 0 ? bytes.with(0, bytes[0] ^ 1) : bytes;
const LIES = {
  "stalls": (message) => message.type === "window" ? [] : [message],
  "keeps back the blocks after its start": (message) => message.type === "segment" ? [] : [message],
  "sends false ids": (message) => [
    message.type === "window"
      ? { ...message, part: { ...message.part, ids: flipped(message.part.ids) } }
      : message,
  ],
  "sends a false block 0": (message) => [
    message.type === "firstBlock"
      ? { ...message, block: { ...message.block, body: flipped(message.block.body) } }
      : message,
  ],
  "sends a false standing state": (message) => [
    message.type === "pruned" && message.start
      ? { ...message, start: { ...message.start, standing: GENESIS_STANDING } }
      : message,
  ],
};

for (const [name, lie] of Object.entries(LIES)) {
  Deno.test(`a validator rejoins although the peer with the earliest start ${name}`, async () => {
    const it = await begin([{ bytes: 12_000, pieceBytes: 2048 }, LITTLE, LITTLE, undefined]);
    await it.leave();
    await it.load(it.others, () => it.of(0).first > 20);
    let lies = 0;
    it.liar(0).rewrite((message) => {
      const told = lie(message);
      if (told[0] !== message) lies++;
      return told;
    });
    it.world.start(it.late);
    await it.assertRejoins();
    assert(lies > 0);
  });
}

Deno.test("a liar that keeps all and trickles it cannot hold a validator back", async () => {
  const it = await begin([undefined, LITTLE, LITTLE, LITTLE]);
  await it.leave();
  let sentMs = -Infinity;
  it.liar(0).rewrite((message) => {
    if (message.type !== "segment") return [message];
    if (it.world.clock.elapsedMs() - sentMs < 2000) return [];
    sentMs = it.world.clock.elapsedMs();
    const { reader, finality } = it.state(0);
    const segment = reader.segment(message.segment.blocks[0].header.height, finality.reached, 1);
    return [{ ...message, segment, last: true }];
  });
  it.world.start(it.late);
  await it.until(() => it.of(3).counters.skips > 0, 10_000);
  assert(it.of(3).counters.blocksCopied > 0);
  await it.assertRejoins();
});

Deno.test("a validator rejoins while the cut keeps moving", async () => {
  const it = await begin(undefined, { duplicateWindow: 48 });
  await it.leave();
  it.world.start(it.late);
  const cuts = new Set();
  const { unitsCreated } = it.of(3).counters;
  for (let ms = 0; it.of(3).counters.unitsCreated < unitsCreated + 10; ms += 100) {
    assert(ms < 10_000, "it never gets there");
    it.referee.submit([it.world.random.pick(it.others)]);
    cuts.add(it.of(0).first);
    await it.pass(100);
  }
  assert(cuts.size > 10);
  await it.assertRejoins();
});

Deno.test("a validator rejoins although it loses power again and again while it skips", async () => {
  const it = await begin();
  await it.leave();
  let cuts = 0;
  for (; it.late.validator?.first !== it.of(0).first; cuts++) {
    const { disk } = it.late;
    const validator = it.world.start(it.late);
    const { ledger } = validator.state;
    const skip = ledger.skip.bind(ledger);
    ledger.skip = (leap) => (disk.writesLeft = 2 * cuts, skip(leap));
    await it.until(() => validator.state.closed || validator.first === it.of(0).first);
    if (!validator.state.closed) break;
    it.world.kill(it.late);
    disk.losePower(it.world.random);
  }
  it.late.disk.writesLeft = Infinity;
  assert(cuts > 2);
  await it.assertRejoins();
});

Deno.test("a transaction whose floor is below the first id is set aside, not ordered twice", async () => {
  const it = await begin();
  const [machine, validator] = [it.machines[0], it.of(0)];
  await it.await(validator.submit({ payload: payloadOf("old") }));
  await it.outrun();
  const [recent] = await it.await(validator.submit({ payload: payloadOf("recent") }));
  const again = (...keys) => it.await(validator.submit({ payload: payloadOf(...keys), since: 0 }));
  assert.deepEqual(await again("recent"), [recent]);
  await assert.rejects(again("old", "recent", "never"), { code: "pruned" });
  assert.deepEqual(setAside(machine), ["old", "never"]);
  assert.match(validator.status().warnings.join(), /set-aside.ndjson holds/);

  it.liar(2).say(machine, { type: "forward", since: 0, payload: payloadOf("old").bytes });
  await it.referee.settle();
  const { length } = validator;
  await it.pass(3000);
  assert.equal(validator.length, length);
  assert.deepEqual(setAside(machine), ["old", "never"]);

  machine.disk.append(FILE, [new Uint8Array(64 * MiB)]);
  await assert.rejects(again("last"), { code: "pruned" });
  await assert.rejects(again("more"), { code: "unavailable", message: /is full/ });
  machine.disk.remove(FILE);
  await it.until(() => validator.status().warnings.length === 0);
  await assert.rejects(again("more"), { code: "pruned" });
  assert.deepEqual(setAside(machine), ["more"]);
});

Deno.test("a queue lets go of what is set aside, and its new messages are ordered", async () => {
  const it = await begin();
  await it.outrun();
  const { signal } = new AbortController();
  const gatherer = new PayloadGatherer(it.of(0), undefined, ({ since }) => since, signal);
  const tags = [{ since: 0 }, { since: it.of(0).knownLength }];
  ["old", "new"].forEach((key, i) => gatherer.add({ key: utf8(key), data: utf8("x") }, tags[i]));
  gatherer.flush();
  await it.until(() => gatherer.floor === tags[1]);
  assert.deepEqual(setAside(it.machines[0]), ["old"]);
});

Deno.test("a skip answers, sets aside or keeps what is in the pool, by its floor", async () => {
  const it = await begin();
  const submit = (i, key) => it.of(i).submit({ payload: payloadOf(key) }).catch(({ code }) => code);
  it.cut = (from, to) => from === it.late || to === it.late;
  const [lost, found] = [submit(3, "lost"), submit(3, "found")];
  await it.await(submit(0, "lost"));
  await it.outrun(it.of(0).length);
  const [position] = await it.await(submit(0, "found"));
  await it.load(it.others, () => it.of(0).first > position);
  await it.pass(1500);
  it.cut = () => false;
  await it.until(() => it.state(3).ledger.isBehind);
  const fresh = submit(3, "fresh");
  assert.equal(await it.await(lost), "pruned");
  assert.deepEqual(await it.await(found), [position]);
  assert((await it.await(fresh))[0] > position);
  assert.deepEqual(setAside(it.late), ["lost"]);
  await it.assertRejoins();
});

Deno.test("after damage below its cut, a validator does as it is told and rejoins", async () => {
  const it = await begin();
  await it.outrun();
  await it.referee.settle();
  it.world.kill(it.late);
  const { disk } = it.late;
  it.referee.sabotaged.add(it.late);
  disk.files.get("log.base").buffer[30] ^= 1;
  assert.throws(() => it.world.start(it.late), /log.base is damaged.*Move the files data\/log/);
  for (const name of disk.list()) if (name.startsWith("log.")) disk.remove(name);
  it.world.start(it.late);
  await it.assertRejoins();
});

Deno.test("a warning comes while a tenth of the disk is still free", async () => {
  const space = { freeBytes: 11e9, totalBytes: 1e11 };
  const it = await begin(range(4).map(() => undefined), {}, (it) => it.late.space = () => space);
  assert.deepEqual(it.of(3).status().warnings, []);
  space.freeBytes = 9e9;
  await it.until(() => it.logs.some(({ message }) => /nearly full/.test(message)), 7000);
  assert.match(it.of(3).status().warnings.join(), /8583 MiB free.*restart with --retain/);
});

Deno.test("f validators that were away skip although f others have gone for good", async () => {
  const it = await begin(range(7).map(() => LITTLE), { size: 7 });
  const [away, gone] = [it.machines.slice(3, 5), it.machines.slice(5)];
  const { length } = it.of(3);
  for (const machine of away) it.world.kill(machine);
  await it.outrun(length);
  await it.pass(1500);
  for (const machine of gone) it.world.kill(machine), machine.honest = false;
  for (const machine of away) it.world.start(machine);
  it.referee.submit([it.late]);
  await it.referee.settle(30_000);
  assert(away.every(({ validator }) => validator.counters.skips === 1));
});

Deno.test("the one disk that is left is enough, although it is pruned", async () => {
  const it = await begin();
  await it.outrun();
  await it.referee.settle();
  const { length } = it.of(0);
  for (const machine of it.machines.slice(1)) {
    it.world.kill(machine);
    it.referee.amnesiac.add(machine);
    machine.disk = new CrashingDisk();
    writeRestoration(machine.disk, { ...NOT_RESTORED, isUnsure: true, mayClose: true });
  }
  it.world.startAll();
  it.referee.submit([it.machines[0]]);
  await it.referee.settle(40_000);
  assert.equal(it.of(3).certified, length + 1);
});

Deno.test("where no honest validator prunes, a liar and a laggard cannot make one skip", async () => {
  const it = await begin([LITTLE, undefined, undefined, undefined]);
  it.cut = (from, to) => from === it.late || to === it.late;
  await it.outrun();
  it.liar(1).rewrite((
    message,
  ) => [message.type === "status" ? { ...message, length: 0 } : message]);
  it.drop = (_from, _to, { type }) => type === "segment";
  it.cut = () => false;
  await it.pass(12_000);
  assert.equal(it.of(3).counters.skips, 0);
});

Deno.test("a clock that jumps ahead prunes nothing that is young by the peers' clocks", async () => {
  const it = await begin(range(4).map(() => ({ ageMs: 20_000, pieceBytes: 2048 })));
  await it.load(it.machines, () => it.of(3).state.journal.epoch > 5);
  await it.pass(1500);
  it.late.skewMs = 3e10;
  await it.pass(3000);
  assert.equal(it.of(3).first, 0);
  // Nor can one clock that is behind hold the others' cut.
  it.machines[0].skewMs = -3e10;
  await it.pass(20_000);
  assert.deepEqual(range(4).map((i) => it.of(i).first > 0), [false, true, true, true]);
});

Deno.test("a single validator prunes through restarts, whatever its retention becomes", async () => {
  const it = stage({ size: 1, epochRounds: 3, duplicateWindow: W });
  const [machine] = it.machines;
  const aged = { ageMs: 1000, pieceBytes: 300 };
  let first = 0;
  for (const retention of [undefined, LITTLE, undefined, { bytes: 9000 }, aged, LITTLE]) {
    machine.retention = retention;
    const validator = it.world.start(machine);
    const { length } = validator;
    await it.load([machine], () => validator.certified > length + 2 * W);
    await it.pass(2500);
    await it.referee.settle();
    it.referee.retention.checkDisk(machine);
    assert.equal(validator.first > first, !!retention);
    first = validator.first;
    it.world.kill(machine);
    machine.disk.losePower(it.world.random);
  }
});

Deno.test("on a narrow link no part of the window is sent again while it is on its way", async () => {
  const it = await begin(undefined, { duplicateWindow: 2048, epochRounds: 2 });
  it.world.kill(it.late);
  for (let n = 0; it.of(0).state.log.firstId < 100; n++) {
    const payload = payloadOf(...range(400).map((i) => `${n} ${i}`));
    await it.await(it.of(0).submit({ payload }));
  }
  await it.pass(1500);
  const sent = [];
  it.tap((message) => message.type === "window" && sent.push(message.part.headers[0].height));
  const rateOf = (machine) => machine === it.late ? { down: 0.1 } : {};
  it.world.carrier = overWires(it.world, rateOf, it.world.carrier);
  it.world.start(it.late);
  await it.until(() => it.of(3).counters.skips > 0);
  assert(sent.length > 1);
  assert.deepEqual(sent, [...new Set(sent)]);
});
