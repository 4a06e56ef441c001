import assert from "node:assert/strict";
import { range, utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { verifyFinality } from "../../protocol/log/proof.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { asFirstRelease } from "../client/rig.ts";
import { waitFor } from "../support/network.ts";
import { clockAt, copyOf, FollowRig, SMALL } from "./rig.ts";

function assertSame(rig, follower, source = rig.validator) {
  const from = Math.max(follower.first, source.first);
  assert(from < source.length);
  assert.deepEqual(follower.entries(from, 1000), source.entries(from, 1000));
  verifyFinality(rig.committee, follower.proof(source.length - 1));
  assert.equal(follower.counters.restarts, 0);
}

Deno.test("a follower copies the log, mends it, and proves it after a restart with no source", async () => {
  await using rig = new FollowRig();
  await rig.order(4);
  const follower = rig.follow();
  const second = rig.follow({ from: [follower], validators: false });
  await rig.order(4);
  for (const it of [follower, second]) await rig.caughtUp(it), assertSame(rig, it);
  await waitFor("it has a seal", () => follower.seal && follower.status().state === "following");

  const name = follower.disk.list().find((it) => it.startsWith("log.blocks"));
  const { index } = follower.state.log;
  follower.disk.files.get(name).buffer[index.row(index.heightOf(2)).offset + 500] ^= 1;
  assert.throws(() => follower.entries(2, 1), { code: "unavailable" });
  await waitFor("it is whole", () => follower.entries(2, 1));
  assertSame(rig, follower);

  follower.stop();
  rig.fronts = [null, null, null, null];
  const again = rig.follow({ disk: follower.disk });
  assertSame(rig, again);
  assert.deepEqual(again.seal, follower.seal);
  await waitFor("it says why", () => /no source answers.*not running/.test(again.status().reason));
  assert.throws(() => again.proof(8), { code: "unavailable" });

  rig.fronts = range(4).map(() => (request, honest) =>
    request.version
      ? asFirstRelease(request, honest)
      : { type: "refused", code: "bad-request", reason: "" }
  );
  await waitFor("it names the release", () => /release 0\.1/.test(again.status().reason));
});

const LIES = {
  async forges(_, honest) {
    const answer = await honest();
    const block = answer.segment?.blocks.findLast(({ header }) => header.count > 0);
    if (block) block.body[block.body.length - 1] ^= 1;
    return answer;
  },
  async boasts(_, honest) {
    const answer = await honest({ blocks: 0 });
    if (answer.certificate) answer.certificate.checkpoint.blocks += 1000;
    return answer;
  },
  withholds: ({ query }, honest) => query.type === "tip" ? honest() : new Promise(() => {}),
  trickles: ({ query }, honest) => honest({ end: query.height + 1 }),
  repeats: (_, honest) => honest({ height: 0 }),
  claimsPruning: async (_, honest) => ({
    ...await honest({ type: "tip", blocks: 0 }),
    firstHeight: 1e6,
  }),
};

Deno.test("one honest source is enough, and liars are asked little", async () => {
  await using rig = new FollowRig();
  await rig.order(12);
  for (const [name, lie] of Object.entries(LIES)) {
    let asked = 0;
    // The honest one is the slowest, so that each liar is tried.
    rig.fronts = range(3).map(() => (...args) => (asked++, lie(...args)));
    rig.fronts.push((_, honest) =>
      new Promise((resolve) => setTimeout(resolve, 20)).then(() => honest())
    );
    const follower = rig.follow();
    await rig.caughtUp(follower);
    assertSame(rig, follower);
    assert.equal(follower.counters.skips, 0, name);
    assert(asked < 100, `${name}: ${asked} requests`);
    follower.stop();
  }
});

Deno.test("a follower whose log differs from the certified one stops", async () => {
  const seed = new Uint8Array(32);
  await using rig = new FollowRig({ seed, epochRounds: 1000 });
  await using other = new FollowRig({ seed, epochRounds: 1000 });
  await Promise.all([rig.order(3), other.order(1)]);
  const [long, short] = [rig.follow(), other.follow()];
  await Promise.all([rig.caughtUp(long), other.caughtUp(short)]);
  await assert.rejects(other.follow({ disk: copyOf(long.disk) }).stopped, /log differs/);
  await assert.rejects(rig.follow({ disk: copyOf(short.disk) }).stopped, /log differs/);
});

Deno.test("a client of one follower submits once and in order, past a lying validator", async () => {
  await using rig = new FollowRig({ epochRounds: 64 });
  const [passed, liars] = [[], {}];
  // The first validator to get each kind of submission lies about all of that kind.
  rig.fronts = range(4).map((index) => async ({ query }, honest) => {
    if (!query.payload) return honest();
    passed.push(query);
    const isLiar = (liars[query.type] ??= index) === index;
    const answer = await honest();
    return isLiar && answer.positions
      ? { ...answer, positions: answer.positions.map((it) => it + 1) }
      : answer;
  });
  const follower = rig.follow();
  const [committee, payload] = [
    rig.committee.hash,
    encodePayload([{ key: utf8("k"), data: utf8("0") }]).bytes,
  ];
  const request = encode(requestCodec, { committee, query: { type: "submit", floor: 7, payload } });
  const { code, reason } = decode(answerCodec, await follower.service.answer(request));
  assert.deepEqual([code, passed.map(({ floor }) => floor)], ["unavailable", [7]]);
  assert.match(reason, /a false answer/);

  const client = rig.client(follower);
  for (const i of range(5)) assert.equal(await client.submit(`${i}`, { key: "k" }), i);
  assert.equal(await client.submit("2", { key: "k" }), 2);
  const ordered = rig.client(follower, { ordered: true });
  const sent = [];
  for (const i of range(30)) {
    sent.push(ordered.submit(`o${i}`));
    await Promise.resolve();
  }
  assert.deepEqual(await Promise.all(sent), range(30).map((i) => 5 + i));
  assert(passed.filter(({ after }) => after).length > 10);
  assert.deepEqual((await client.tail({ from: 34 }).next()).value.data, utf8("o29"));
  assert.equal((await client.toss(3)).position, 3);
  await assert.rejects(client.proof(99), { code: "not-found" });
});

Deno.test("followers prune, skip, or take from an archive, and survive a kill at every write", async () => {
  await using rig = new FollowRig({ retention: SMALL });
  const [archive, early] = [rig.follow(), rig.follow()];
  await rig.order(2);
  await rig.caughtUp(early);
  early.stop();
  const small = rig.follow({ retention: SMALL });
  while (rig.services.some(({ validator }) => validator.first < 4) || small.first < 4) {
    await rig.order(1);
    await Promise.all([rig.caughtUp(archive), rig.caughtUp(small)]);
  }
  assert.equal(archive.first, 0);
  await assert.rejects(rig.client(small).proof(0), { code: "pruned" });
  const filled = rig.follow({ from: [archive] });
  await rig.caughtUp(filled);
  assert.deepEqual([filled.first, filled.counters.skips], [0, 0]);

  const clock = clockAt(40);
  const skipper = rig.follow({ disk: copyOf(early.disk), clock });
  await rig.caughtUp(skipper);
  assertSame(rig, skipper, archive);
  assert(skipper.first >= 4 && skipper.counters.skips === 1);
  assert.match(skipper.status().warnings.join(), /leaves them in data/);
  skipper.stop();

  const cases = {
    pruning: { from: [archive], validators: false, retention: SMALL, clock },
    skipping: { from: [small], validators: false, clock: clockAt(200) },
  };
  for (const [name, options] of Object.entries(cases)) {
    let writes = 0;
    for (let isCut = true; isCut; writes++) {
      const disk = new CrashingDisk();
      for (const it of early.disk.list()) disk.replace(it, early.disk.read(it, 0, Infinity));
      const doomed = rig.follow({ ...options, disk });
      Object.assign(disk, { writesLeft: writes, tornShare: 0.5 });
      const done = doomed.until(() => doomed.certified === archive.length && doomed.first > 0);
      await done.catch(() => {});
      isCut = disk.writesLeft < 0;
      const shown = doomed.length;
      doomed.stop();
      disk.writesLeft = Infinity;
      disk.losePower({ pick: (all) => all[writes % all.length], between: () => 0.6 });
      const again = rig.follow({ ...options, disk });
      assert(again.length >= shown, `${name}, write ${writes}`);
      await rig.caughtUp(again);
      assertSame(rig, again, archive);
      again.stop();
    }
    assert(writes > 10, `${name}: ${writes} writes`);
  }
});

Deno.test("a repeat of a pruned entry gets its position while its id is kept", async () => {
  await using rig = new FollowRig({ retention: SMALL });
  const follower = rig.follow({ retention: SMALL });
  await rig.client(follower).submit("old", { key: "old" });
  while ([follower, ...rig.services.map((it) => it.validator)].some((it) => it.first === 0)) {
    await rig.order(1);
  }
  const positions = (client, keys) => Promise.all(keys.map((key) => client.submit(key, { key })));
  for (const via of [follower, { service: rig.services[1] }]) {
    for (const ordered of [false, true]) {
      const client = rig.client(via, { ordered, timeoutMs: 10_000 });
      assert.deepEqual(await positions(client, ["old"]), [0]);
    }
  }

  // The validators have lost even the id by the time they answer. The follower has not.
  const lacksFirst = ({ header }) => header.start > 0;
  rig.fronts = range(4).map(() => async ({ query }, honest) => {
    if (query.type === "receipts" && query.from === 0) return { type: "pruned", first: 1 };
    const answer = await honest();
    return answer.receipts ? { ...answer, receipts: answer.receipts.filter(lacksFirst) } : answer;
  });
  const { length } = rig.validator;
  assert.deepEqual(await positions(rig.client(follower), ["old", "new"]), [0, length]);
});
