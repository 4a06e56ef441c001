import assert from "node:assert/strict";
import { commitHash } from "../../protocol/broadcast/instance.ts";
import { shardsOf, shardsUnderRoot } from "../../protocol/broadcast/shards.ts";
import { NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { createUnit, maxUnitBytes, unitCodec } from "../../protocol/dag/unit.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { inEpoch, stage } from "../support/world.ts";

const instance = { kind: "unit", sender: 3, slot: 0 };

/** Three honest validators, and validator 3 as the sender of its unit of round 0. */
async function broadcast() {
  const it = stage({ mode: "rbc" });
  const sender = it.liar(3);
  const { committee } = it.world;
  it.startHonest();
  await it.until(() => it.world.honest.every(({ validator }) => validator.state.currentEpoch));
  const sent = [];
  it.tap((m, from) =>
    m.type === "broadcast" && m.instance.sender === 3 && from.honest && sent.push(m.step.type)
  );
  return {
    ...it,
    it,
    sent,
    committee,
    unit(text, signer = sender.signer) {
      const { bytes: payload } = encodePayload([{ key: utf8(text), data: NO_BYTES }]);
      const unit = createUnit(committee, signer, {
        epoch: 1,
        round: 0,
        parents: [],
        share: undefined,
        payload,
      });
      return { hash: unit.hash, shards: shardsOf(committee, encode(unitCodec, unit)) };
    },
    say: (to, step, about = instance) =>
      sender.say(it.machines[to], inEpoch(1, { type: "broadcast", instance: about, step })),
    commit: (root) => ({
      type: "commit",
      root,
      signature: sender.signer.sign(commitHash(committee, 1, instance, root)),
    }),
    /** What each honest validator has output, once all is quiet and ordering has gone on. */
    async outputs() {
      await it.pass(10_000);
      it.referee.submit([it.machines[0]]);
      await it.referee.settle();
      return range(3).map((i) => it.state(i).currentEpoch.store.dag.top(3)?.hash);
    },
  };
}

const NONE = [undefined, undefined, undefined];

Deno.test("ch-RBC: of an equivocating sender's two units, all output the same one", async () => {
  const { unit, say, commit, outputs } = await broadcast();
  const [a, b] = [unit("a"), unit("b")];
  for (const [to, { shards }] of [a, a, b].entries()) {
    say(to, { type: "propose", shard: shards[to] });
    say(to, { type: "prevote", shard: shards[3] });
    say(to, commit(shards[0].root));
  }
  assert.deepEqual(await outputs(), [a.hash, a.hash, a.hash]);
});

Deno.test("ch-RBC: a sender with a unit for each validator gets none output", async () => {
  const { unit, say, outputs } = await broadcast();
  for (const to of range(3)) say(to, { type: "propose", shard: unit(`${to}`).shards[to] });
  assert.deepEqual(await outputs(), NONE);
});

Deno.test("ch-RBC: shards that are no code are prevoted, and never committed", async () => {
  const { unit, say, outputs, committee, sent } = await broadcast();
  const pieces = unit("a").shards.map(({ bytes }, i) =>
    i === 3 ? bytes.map((byte) => ~byte) : bytes
  );
  const shards = shardsUnderRoot(committee, pieces);
  for (const to of range(3)) say(to, { type: "propose", shard: shards[to] });
  assert.deepEqual(await outputs(), NONE);
  assert(sent.includes("prevote") && !sent.includes("commit"));
});

Deno.test("ch-RBC: a valid branch for the wrong index counts neither as proposal nor as prevote", async () => {
  const { unit, say, outputs, sent } = await broadcast();
  const { shards } = unit("a");
  for (const to of range(3)) {
    say(to, { type: "propose", shard: shards[to === 2 ? 0 : to] });
    say(to, { type: "prevote", shard: shards[2] });
  }
  assert.deepEqual(await outputs(), NONE);
  assert(!sent.includes("commit"));
});

Deno.test("ch-RBC: an oversized shard is not prevoted", async () => {
  const { say, outputs, committee, sent } = await broadcast();
  const shards = shardsOf(committee, new Uint8Array(maxUnitBytes(2) + 16));
  for (const to of range(3)) say(to, { type: "propose", shard: shards[to] });
  assert.deepEqual(await outputs(), NONE);
  assert(!sent.includes("prevote"));
});

Deno.test("ch-RBC: a unit that is not the instance's is never committed", async () => {
  const { unit, say, outputs, sent } = await broadcast();
  const { shards } = unit("a");
  for (const to of range(3)) {
    say(to, { type: "propose", shard: shards[to] }, { ...instance, slot: 1 });
  }
  assert.deepEqual(await outputs(), NONE);
  assert(sent.includes("prevote") && !sent.includes("commit"));
});

Deno.test("ch-RBC: when the sender stops halfway, all output its unit or none does", async () => {
  for (
    const [proposals, prevotes, delivered] of [[1, 3, false], [2, 0, false], [2, 2, true], [
      3,
      0,
      true,
    ]]
  ) {
    const { unit, say, outputs } = await broadcast();
    const { shards, hash } = unit("a");
    for (const to of range(proposals)) say(to, { type: "propose", shard: shards[to] });
    for (const to of range(prevotes)) say(to, { type: "prevote", shard: shards[3] });
    assert.deepEqual(await outputs(), delivered ? [hash, hash, hash] : NONE);
  }
});

Deno.test("ch-RBC finishes although every first message is lost and a validator restarts midway", async () => {
  const { it, unit, say, outputs, sent } = await broadcast();
  const [a, b] = [unit("a"), unit("b")];
  it.cut = (from) => from.honest;
  for (const to of range(3)) say(to, { type: "propose", shard: a.shards[to] });
  await it.until(() => sent.filter((type) => type === "prevote").length >= 9);
  it.world.kill(it.machines[0]);
  it.machines[0].disk.losePower(it.world.random);
  it.cut = () => false;
  it.world.start(it.machines[0]);
  // It must stand by its prevote, or a could not gather a quorum.
  say(0, { type: "propose", shard: b.shards[0] });
  assert.deepEqual(await outputs(), [a.hash, a.hash, a.hash]);
});
