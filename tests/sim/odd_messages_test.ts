import assert from "node:assert/strict";
import { NO_BYTES, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { forkProofOf } from "../../protocol/dag/fork.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { MAX_TIME_MS } from "../../protocol/time.ts";
import { encodeMessage, sealEnvelope } from "../../protocol/wire/envelope.ts";
import { assertAllOrder } from "../support/lost_disks.ts";
import { inEpoch, stage } from "../support/world.ts";

const [MOST, LAST_EPOCH] = [Number.MAX_SAFE_INTEGER, 2 ** 32 - 1];

/** Well-formed, and at the limits of what protocol 2 added. */
function* oddMessages({ committee }, { signer }, { journal: { epoch }, log }) {
  for (const [height, end] of [[0, 0], [2, 1], [0, MOST], [MOST, MOST], [MOST, 0]]) {
    yield { type: "wantRange", height, end };
  }
  for (const clockMs of [0, MAX_TIME_MS]) yield { type: "clock", clockMs };
  const claim = { epoch, asks: true, frozen: true, upgrades: true, certifiedBlocks: MOST };
  const far = { ...log.checkpoint(), epoch: LAST_EPOCH, blocks: MOST };
  for (const log of [undefined, far]) yield { type: "closing", claim: { ...claim, log } };
  const header = { ...log.last, height: log.blocks, previous: log.lastHash, root: ZERO_HASH };
  yield { type: "uncertified", blocks: [{ header: { ...header, count: 0 }, body: utf8("false") }] };
  const draft = { epoch, round: 0, parents: [], payload: NO_BYTES, nowMs: MAX_TIME_MS };
  const units = [1, 2].map((protocol) =>
    createUnit({ ...committee, protocol }, signer, { ...draft, notes: NO_BYTES })
  );
  for (const protocol of [1, 2]) {
    yield inEpoch(epoch, { type: "fork", proof: forkProofOf(...units) }, protocol);
    for (const unit of units) yield inEpoch(epoch, { type: "unit", unit }, protocol);
  }
}

for (const protocol of [1, 2]) {
  Deno.test(`protocol ${protocol}: a peer's odd messages and stamps stop no actor`, async () => {
    const it = stage({ protocol, epochRounds: 3 });
    const liar = it.liar(3);
    it.startHonest();
    await assertAllOrder(it, it.world.honest);
    await it.referee.settle();
    const stamp = { protocol: 2, epoch: LAST_EPOCH, units: MOST, steps: MOST };
    const [target] = it.machines;
    const { committee } = it.world;
    for (const message of oddMessages(it.world, liar, it.state(0))) {
      const envelope = sealEnvelope(committee, liar.signer, { stamp }, [encodeMessage(message)]);
      it.world.inject(liar.machine, target, envelope);
      await it.pass(200);
    }
    assert.deepEqual(it.state(0).journal.stampProofs.get(3).stamp, stamp);
    assert.deepEqual([target.validator.counters.restarts, target.validator.evidence()], [0, []]);
    await assertAllOrder(it, it.world.honest);
    it.world.kill(target);
    it.world.start(target);
    await assertAllOrder(it, it.world.honest);
    assert.equal(it.state(0).journal.protocol, protocol);
  });
}
