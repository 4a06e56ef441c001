// Closing an epoch by agreement, where more goes wrong than the loss of disks.
import assert from "node:assert/strict";
import { isClosingBlock } from "../../protocol/log/entryless.ts";
import { messagesIn } from "../../scripts/sim/forgery.ts";
import { assertAllOrder, lose, signAgain, watched } from "../support/lost_disks.ts";
import { stage } from "../support/world.ts";

const flip = ({ disk }, name, at) => void (disk.files.get(name).buffer[at] ^= 1);

Deno.test("the only disk that survives was catching up across an epoch's end", async () => {
  const it = watched({ epochRounds: 20 });
  const [keeper, ...others] = it.machines;
  others.forEach((m) => it.world.start(m));
  await it.load(others, () => it.state(1).finality.reached?.checkpoint.epoch === 2);
  await it.pass(1500);
  assert.equal(it.state(1).journal.epoch, 2);
  const isMidway = () => {
    const { log, journal } = it.state(0);
    return log.last?.epoch > journal.epoch && log.last.count > 0;
  };
  // The answer to its first request for blocks is slow, and epoch 2 ends meanwhile.
  const carrier = it.world.carrier;
  const slow = [];
  it.world.carrier = (from, to, envelope, deliver) =>
    to === keeper && messagesIn(envelope).some(({ type }) => type === "segment")
      ? slow.push(deliver)
      : carrier(from, to, envelope, deliver);
  it.world.start(keeper);
  await it.until(() => slow.length > 0);
  await it.load(others, () => it.state(0).finality.openEpoch > 2);
  slow[0]();
  await it.until(isMidway, 5000);
  await it.pass(1100);
  assert(isMidway());
  for (const m of others) lose(it, m);
  it.world.kill(keeper);
  await it.pass(1000);
  it.world.carrier = carrier;
  it.world.start(keeper);
  it.referee.forgetAbove(keeper.validator.length);
  for (const m of others) signAgain(it, m);
  await assertAllOrder(it);
});

Deno.test("a validator that is given up stays so while another finishes an old epoch", async () => {
  const it = watched({ epochRounds: 20 });
  const [gone, behind, keeper, victim] = it.machines;
  it.world.startAll();
  await assertAllOrder(it);
  it.world.kill(behind);
  await it.load([keeper], () => it.state(2).journal.epoch >= 2);
  await it.pass(1500);
  it.world.kill(gone);
  lose(it, victim);
  it.world.kill(keeper);
  const left = [behind, keeper, victim];
  for (const m of left) signAgain(it, m, [0]);
  await assertAllOrder(it, left);
});

Deno.test("backups of one moment sign nothing twice after sign-again", async () => {
  const it = watched({ epochRounds: 200 });
  it.world.startAll();
  await assertAllOrder(it);
  await it.pass(2000);
  const { length } = it.referee.order;
  const backups = it.machines.map(({ disk }) => disk.copy());
  await assertAllOrder(it);
  await it.pass(2000);
  it.machines.forEach((m, i) => lose(it, m, backups[i]));
  await it.pass(1000);
  it.referee.forgetAbove(length);
  for (const m of it.machines) signAgain(it, m);
  await assertAllOrder(it);
});

/** The keeper is cut off while the others go on. Then they lose their disks. */
async function cutOffKeeper(plan, isDone) {
  const it = stage(plan);
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  await assertAllOrder(it);
  await it.pass(1500);
  const carrier = it.world.carrier;
  const held = [];
  it.world.carrier = (from, to, envelope, deliver) =>
    to === keeper ? held.push([from, envelope]) : carrier(from, to, envelope, deliver);
  await it.load(others, () => isDone(it));
  await it.pass(1500);
  for (const m of others) lose(it, m);
  it.world.carrier = carrier;
  await it.pass(100);
  it.referee.forgetAbove(keeper.validator.length);
  return { it, keeper, others, held };
}

Deno.test("signatures on entries that were given up stop nobody when they arrive late", async () => {
  const { it, keeper, others, held } = await cutOffKeeper(
    { epochRounds: 200 },
    (it) => it.referee.order.length > 25,
  );
  for (const m of others) signAgain(it, m);
  await assertAllOrder(it);
  for (const [from, envelope] of held) it.world.inject(from, keeper, envelope);
  await it.load(it.machines, () => it.referee.order.length > 100);
  await assertAllOrder(it);
});

Deno.test("a seal on blocks that nobody holds is named as the cause", async () => {
  const it = stage({ epochRounds: 20 });
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  await assertAllOrder(it);
  it.drop = (_f, to, { type }) => to === keeper && ["unit", "segment"].includes(type);
  await it.load(others, () => it.state(0).finality.openEpoch > 1);
  await it.pass(500);
  for (const m of others) lose(it, m);
  await it.pass(100);
  it.drop = undefined;
  it.referee.forgetAbove(keeper.validator.length);
  for (const m of others) signAgain(it, m);
  await it.pass(60_000);
  for (const m of it.machines) assert.match(m.validator.status().reason, /no validator holds/);
  for (const m of it.machines) it.world.kill(m);
  await it.pass(100);
  it.world.startAll();
  await assertAllOrder(it);
});

Deno.test("no certificate reaches the disk ahead of its blocks", async () => {
  const it = stage({ epochRounds: 200 });
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  await assertAllOrder(it);
  it.drop = (_f, to, { type }) => to === keeper && type === "unit";
  await assertAllOrder(it, others);
  // A heartbeat in the burst that copies blocks, and a kill at that burst's write of the log.
  const state = it.state(0);
  const copy = state.log.copy.bind(state.log);
  const post = state.mail.post.bind(state.mail);
  let copied = false, image;
  state.log.copy = (block) => (copied = true, copy(block));
  state.mail.post = (to, event) => {
    post(to, event);
    if (copied && to === "ledger" && event.type === "advanced") post(to, { type: "announce" });
  };
  const append = keeper.disk.append.bind(keeper.disk);
  keeper.disk.append = (name, parts) => {
    if (copied && name === "log.blocks") image ??= keeper.disk.copy();
    append(name, parts);
  };
  await it.until(() => image);
  it.drop = undefined;
  await it.pass(1500);
  for (const m of others) lose(it, m);
  lose(it, keeper, image);
  await it.pass(1000);
  signAgain(it, keeper);
  it.referee.forgetAbove(keeper.validator.length);
  for (const m of others) signAgain(it, m);
  await it.pass(10_000);
  it.machines.forEach((m) => it.world.kill(m));
  await it.pass(1000);
  it.world.startAll();
  await assertAllOrder(it);
});

Deno.test("a validator that was off while the rest went back to backups accuses nobody", async () => {
  const it = stage({ epochRounds: 200 });
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  await assertAllOrder(it);
  await it.pass(2000);
  it.world.kill(keeper);
  const { length } = it.referee.order;
  const backups = others.map(({ disk }) => disk.copy());
  const held = [];
  const carrier = it.world.carrier;
  it.world.carrier = (from, to, envelope, deliver) =>
    to === keeper ? held.push([from, envelope]) : carrier(from, to, envelope, deliver);
  await assertAllOrder(it, others);
  others.forEach((m, i) => lose(it, m, backups[i]));
  it.world.carrier = carrier;
  await it.pass(1000);
  it.referee.forgetAbove(length);
  it.world.start(keeper);
  for (const m of others) signAgain(it, m);
  await assertAllOrder(it);
  for (const [from, envelope] of held) {
    if (messagesIn(envelope).every((m) => m.type === "epoch")) {
      it.world.inject(from, keeper, envelope);
    }
  }
  await assertAllOrder(it);
});

Deno.test("a frozen validator orders a rotten certified block again", async () => {
  const it = stage({ epochRounds: 200 });
  const [keeper, ...others] = it.machines;
  it.world.startAll();
  await it.load(it.machines, () => keeper.validator.length > 20);
  await it.referee.settle();
  await it.pass(2100);
  it.referee.sabotaged.add(keeper);
  flip(keeper, "log.blocks", it.state(0).log.index.row(3).offset + 40);
  for (const m of others) lose(it, m);
  // The freeze comes before repair has brought the others the DAG.
  it.drop = (_f, _t, { type }) => type === "unit";
  for (const m of others) signAgain(it, m);
  await it.pass(10_000);
  assert(it.state(0).journal.isFrozen);
  it.drop = undefined;
  for (const m of it.machines) it.world.kill(m);
  it.world.startAll();
  await it.referee.settle(60_000);
});

Deno.test("a frozen validator's uncertified blocks are kept, although one has rotted", async () => {
  const it = stage({ mode: "rbc" });
  const [keeper, ...others] = it.machines;
  it.drop = (_f, to, { type }) => to === keeper && ["checkpoint", "certificate"].includes(type);
  it.world.startAll();
  await it.load(it.machines, () => keeper.validator.length > 20);
  for (const m of others) lose(it, m);
  await it.pass(100);
  const { length } = keeper.validator;
  it.drop = (_f, _t, { type }) => type === "unit";
  for (const m of others) signAgain(it, m);
  await it.until(() => it.state(0).journal.isFrozen);
  const { offset } = it.state(0).log.index.row(3);
  for (const m of it.machines) it.world.kill(m);
  await it.pass(100);
  it.referee.sabotaged.add(keeper);
  flip(keeper, "log.blocks", offset + 40);
  it.world.startAll();
  await it.until(() => it.state(0).log.hasClosed(1));
  const { log } = it.state(0);
  const closing = [...log.index.rowsFrom(0)].find(({ header }) => isClosingBlock(header)).header;
  assert.equal(closing.start, length, "the epoch was closed below entries that had been shown");
});

Deno.test("a restored validator goes on observing, although the record of it has rotted", async () => {
  const it = stage({ epochRounds: 8 });
  const [keeper, a, b, c] = it.machines;
  it.world.startAll();
  await it.load(it.machines, () => it.state(1).journal.stamp.epoch >= 4);
  await it.referee.settle();
  while (it.state(1).journal.stamp.epoch < it.state(1).journal.epoch) {
    it.referee.submit([a]);
    await it.referee.settle();
  }
  const signedIn = it.state(1).journal.stamp.epoch;
  for (const m of [a, b, c]) lose(it, m);
  await it.pass(100);
  // b and c hear only a's question, and a has not yet copied the log.
  it.drop = (from, to, { type }) =>
    type === "unit" || (to === a && type === "segment") ||
    (from === a && to !== keeper && !/^recall/.test(type));
  it.cut = (from, to) => from === a && to !== keeper && a.validator?.state.journal.signsFrom > 0;
  it.world.startAll();
  await it.pass(5000);
  assert(it.state(1).journal.signsFrom > signedIn && !it.state(1).membership.restoration.isUnsure);
  it.world.kill(a);
  flip(a, "journal.1", 14);
  it.drop = undefined;
  it.cut = (from, to) => from === keeper && to === a;
  it.world.start(a);
  await it.pass(10_000);
  it.referee.submit([a]);
  await it.pass(1000);
  it.cut = () => false;
  await it.pass(3000);
  const { journal, maySign } = it.state(1);
  assert(!maySign, `may sign in epoch ${journal.epoch}, having signed in ${signedIn}`);
});
