import assert from "node:assert/strict";
import { Offers } from "../../actors/skip/offers.ts";
import { FetchedWindow } from "../../actors/store/fetched_window.ts";
import { range, ZERO_HASH } from "../../protocol/bytes.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { verifyFinality } from "../../protocol/log/proof.ts";
import { signerOf } from "../../protocol/signing.ts";
import { systemClock } from "../../transport/memory/web_ports.ts";
import { waitFor } from "../support/network.ts";
import { forgeAfter } from "../client/changing.ts";
import { behind, clockAt, copyOf, FollowRig, SMALL } from "./rig.ts";

const never = () => new Promise(() => {});
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const withholds = ({ query }, honest) => query.type === "tip" ? honest() : never();
const fronted = ({ service }, front) => ({ service: behind(front, service) });
const soon = (follower, condition) => follower.until(condition, AbortSignal.timeout(15_000));

Deno.test("a follower skips when it must, and no further", async (t) => {
  await using rig = new FollowRig({ retention: SMALL });
  const archive = rig.follow();
  const small = rig.follow({ retention: SMALL });
  const large = rig.follow({ retention: { ...SMALL, bytes: 2 * SMALL.bytes } });
  const all = [archive, small, large];
  while (large.first < 2 || rig.services.some(({ validator }) => validator.first < 2)) {
    await rig.order(1);
    await Promise.all(all.map((it) => rig.caughtUp(it)));
  }
  const firstOf = async (options) => {
    const follower = rig.follow({ clock: clockAt(40), ...options });
    await soon(follower, () => follower.certified === archive.length).finally(() =>
      follower.stop()
    );
    return follower.first;
  };

  await t.step("where one validator is silent and one is behind", async () => {
    rig.fronts = [undefined, undefined, null, () => ({ type: "tip", firstHeight: 0 })];
    assert(await firstOf({}) > 0);
  });
  rig.fronts = [];

  await t.step("where one of its sources claims the blocks and withholds them", async () => {
    const from = [fronted(archive, withholds), small];
    assert.equal(await firstOf({ from, validators: false, clock: clockAt(100) }), small.first);
  });

  await t.step("not on one source's word while another is away for a moment", async () => {
    const clock = clockAt(40);
    const backMs = clock.elapsedMs() + 15_000;
    const away = {
      get service() {
        return clock.elapsedMs() < backMs ? undefined : archive.service;
      },
    };
    assert.equal(await firstOf({ from: [small, away], validators: false, clock }), 0);
  });

  await t.step("to the earliest start, though a later one is offered sooner", async () => {
    const slow = async (
      { query },
      honest,
    ) => (query.type === "start" && await pause(150), honest());
    const from = [small, fronted(large, slow)];
    assert(large.first < small.first);
    assert.equal(await firstOf({ from, validators: false, clock: clockAt(10) }), large.first);
  });

  await t.step("not by retired keys, when a handover comes with the last start", async () => {
    const { handover } = forgeAfter(rig.keys, rig.committee).origin;
    let [hasWindow, isTold] = [false, false];
    // To one who knows the handover, all that these validators have signed is by retired keys.
    const front = ({ query, ordinal }, honest) => {
      hasWindow ||= query.type === "window";
      if (ordinal === 0 && hasWindow && query.type === "start") {
        isTold = true;
        return { type: "handovers", handovers: [handover], outcome: undefined };
      }
      return isTold && query.type === "tip" ? never() : honest({}, 0);
    };
    const follower = rig.follow({
      from: [fronted(small, front)],
      validators: false,
      clock: clockAt(10),
    });
    const isRefused = () => /a false answer/.test(follower.status().sources[0].detail);
    await soon(follower, () => isTold && (follower.counters.skips > 0 || isRefused()));
    follower.stop();
    assert.equal(follower.counters.skips, 0);
  });

  await t.step("what was fetched before a handover is not used after it", () => {
    const { disk, state: { log } } = rig.follow({ validators: false });
    const known = { committee: rig.committee };
    const [offers, fetched] = [new Offers(log, known), new FetchedWindow(known, disk, log)];
    const start = small.logStart();
    offers.note(0, { height: small.firstHeight, start });
    fetched.addFirstBlock(start, small.blocks(0, 1).blocks[0]);
    while (!fetched.leapTo(start)) {
      assert(fetched.add(start, small.windowPart(fetched.nextFor(start))));
    }
    assert.equal(offers.startOf(0), start);
    known.committee = forgeAfter(rig.keys, rig.committee);
    assert.deepEqual([offers.startOf(0), offers.sources], [undefined, [0]]);
    assert.deepEqual([fetched.nextFor(start), fetched.lacksFirstBlock], [0, true]);
  });

  await t.step("a forged certificate of any height harms nothing", () => {
    const { checkpoint, endorsements } = small.seal;
    for (const blocks of range(checkpoint.blocks + 2)) {
      const forged = { ...checkpoint, blocks, epoch: 1e6, root: ZERO_HASH };
      assert(!small.state.ledger.accept({ checkpoint: forged, endorsements }));
    }
  });
});

Deno.test("turns grow only by running out, so quick failures earn a liar no long one", () => {
  const offers = new Offers({ blocks: 0 }, { committee: { ordinal: 0 } });
  offers.note(0, { height: 5, start: {} });
  const { turnMs } = offers;
  for (const _ of range(20)) offers.endTurn(offers.earliest());
  assert.equal(offers.turnMs, turnMs);
  offers.charge(offers.earliest(), turnMs);
  offers.earliest();
  assert.equal(offers.turnMs, 2 * turnMs);
});

Deno.test("a follower keeps and proves what it has", async (t) => {
  await using rig = new FollowRig();
  const stale = rig.follow();
  await rig.order(4);
  await rig.caughtUp(stale);
  stale.stop();
  const archive = rig.follow();
  await rig.order(12);
  await rig.caughtUp(archive);

  await t.step("when a liar shows a higher certificate and withholds its blocks", async () => {
    const honest = rig.follow({ disk: stale.disk, validators: false });
    const late = async (_, honest) => {
      await waitFor("the liar is heard", () => follower.state.finality.highest);
      return honest();
    };
    const from = [fronted(archive, withholds), fronted(honest, late)];
    const follower = rig.follow({ from, validators: false, clock: clockAt(10) });
    await soon(follower, () => follower.certified === 4);
    verifyFinality(rig.committee, follower.proof(3));
  });

  await t.step("when a liar trickles, and the honest source is far away", async () => {
    let asked = 0;
    const trickles = async ({ query }, honest) => {
      if (query.type !== "blocks") return honest();
      asked++;
      await waitFor("both are heard", () => far.isUp);
      await pause(20);
      return honest({ end: query.height + 1 });
    };
    const second = (_, honest) =>
      waitFor("the liar is asked", () => asked > 0).then(() => honest());
    const from = [fronted(archive, trickles), fronted(archive, second)];
    const follower = rig.follow({ from, validators: false });
    // Its answers have always been late.
    const far = follower.state.fetchRole.sources.all[1];
    Object.defineProperty(far, "isDoubted", { value: true }).latencyMs = 150;
    await rig.caughtUp(follower);
    assert(asked < 5, `${asked} requests`);
  });

  await t.step("when its clock jumps ahead", async () => {
    const clock = { ...clockAt(1000), nowMs: () => systemClock.nowMs() + 86_400_000 };
    const retention = { ageMs: 3_600_000 };
    const follower = rig.follow({
      disk: copyOf(archive.disk),
      retention,
      clock,
      validators: false,
    });
    let bursts = 0;
    await soon(follower, () => ++bursts > 10);
    follower.stop();
    assert.equal(follower.first, 0);
    const brief = rig.follow({ disk: follower.disk, retention: { ageMs: 1 }, validators: false });
    await soon(brief, () => brief.first > 0);
  });

  await t.step("when a certificate is of blocks that an epoch's closing gave up", () => {
    const disk = copyOf(archive.disk);
    disk.remove("certificates");
    const follower = rig.follow({ disk, validators: false });
    const checkpoint = { ...follower.state.log.checkpoint(2), closing: false, root: ZERO_HASH };
    const hash = checkpointHash(rig.committee, checkpoint);
    const endorsements = range(2).map((signer) => ({
      signer,
      signature: signerOf(rig.committee, signer, rig.keys[signer]).sign(hash),
    }));
    follower.state.ledger.accept({ checkpoint, endorsements });
    follower.state.ledger.advance();
    assert.equal(follower.certificate, undefined);
  });

  await t.step("when its index is damaged", async () => {
    for (const file of ["log.index", "log.tree", "log.ids"]) {
      const follower = rig.follow({ disk: copyOf(archive.disk) });
      const name = follower.disk.list().find((it) => it.startsWith(file));
      follower.disk.files.get(name).buffer.fill(7, 0, follower.disk.size(name) >> 1);
      assert.throws(() => range(16).forEach((it) => follower.proof(it)), { code: "unavailable" });
      await waitFor(`${file} is built again`, () => range(16).map((it) => follower.proof(it)));
      assert.deepEqual(follower.entries(0, 16), archive.entries(0, 16));
      await rig.order(1);
      await rig.caughtUp(follower);
      assert.equal(follower.counters.restarts, 1);
      follower.stop();
    }
  });

  await t.step("when many blocks are damaged that no source has any more", async () => {
    const { index } = archive.state.log;
    const firstHeight = index.heightOf(12);
    const pruned = async ({ query }, honest) =>
      query.height >= firstHeight
        ? honest()
        : { ...await honest({ type: "tip", blocks: 0 }), firstHeight };
    const from = [fronted(archive, pruned)];
    const follower = rig.follow({ disk: copyOf(archive.disk), from, validators: false });
    const name = follower.disk.list().find((it) => it.startsWith("log.blocks"));
    for (const position of range(13)) {
      follower.disk.files.get(name).buffer[index.row(index.heightOf(position)).offset + 500] ^= 1;
      assert.throws(() => follower.entries(position, 1), { code: "unavailable" });
    }
    await soon(follower, () => !follower.state.reader.damaged.has(firstHeight));
    assert.deepEqual(follower.entries(12, 1), archive.entries(12, 1));
  });
});
