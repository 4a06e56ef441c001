import assert from "node:assert/strict";
import { BUDGETS } from "../../actors/link/peers.ts";
import { KiB, MiB, NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { FORWARD_QUOTA_BYTES } from "../../protocol/log/pool.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { sealEnvelope } from "../../protocol/wire/envelope.ts";
import { inEpoch, stage, unitMessage } from "../support/world.ts";

async function withLiar() {
  const it = stage();
  const liar = it.liar(3);
  it.startHonest();
  for (let i = 0; i < 8; i++) it.referee.submit([it.machines[0]], new Uint8Array(200 * KiB));
  await it.referee.settle();
  await it.pass(100);
  return { it, liar, target: it.machines[0] };
}

Deno.test("a peer cannot have the same data sent again and again, and starves nobody else", async () => {
  const { it, liar, target } = await withLiar();
  const chains = range(4).map(() => ({ length: 0, top: undefined, banned: false }));
  const summary = inEpoch(1, {
    type: "summary",
    summary: { height: 0, chains, alerts: [], wantedSecrets: [], minAgeMs: 0 },
  });
  // It echoes every probe, so that its link seems to have room.
  it.tap((message, from, to) => {
    if (message.type !== "recall" || to !== liar.machine) return;
    liar.say(from, { type: "recalled", nonce: message.nonce });
  });
  const before = target.validator.counters.bytesSent;
  liar.every(10, () => liar.say(target, summary, { type: "wantBlocks", height: 0, single: false }));
  await it.pass(2000);
  const { burst, perSecond } = BUDGETS.repeatedBytes;
  const sent = target.validator.counters.bytesSent - before;
  assert(sent > burst && sent < burst + 2 * perSecond + 5 * MiB, `${sent}`);
  assert(
    !it.state(0).peers.isSpent(1, "repeatedBytes") && !it.state(0).peers.isSpent(1, "requests"),
  );
});

Deno.test("a peer's bad signatures soon stop being checked", async () => {
  const { it, liar, target } = await withLiar();
  const { crypto } = it.world.committee;
  const { verify } = crypto;
  let checked = 0;
  crypto.verify = (
    key,
    ...rest
  ) => (checked += +(key === it.world.committee.members[3].signingKey), verify(key, ...rest));
  try {
    const forged = liar.seal([{ body: [utf8("x")], attached: [] }]);
    forged[forged.length - 2] ^= 1;
    for (let i = 0; i < 2000; i++) it.world.inject(liar.machine, target, forged);
    // Inside one good envelope as well.
    await it.pass(10_000);
    const unit = createUnit(it.world.committee, liar.signer, {
      epoch: 1,
      round: 0,
      parents: [],
      share: undefined,
      payload: NO_BYTES,
    });
    liar.say(
      target,
      ...range(1000).map(() => unitMessage({ ...unit, signature: new Uint8Array(64) })),
    );
    it.referee.submit([target]);
    await it.referee.settle();
  } finally {
    crypto.verify = verify;
  }
  assert(checked >= BUDGETS.faults.burst && checked <= 3 * BUDGETS.faults.burst, `${checked}`);
});

Deno.test("far-future rounds and epochs are dropped, and forwards end at a quota", async () => {
  const { it, liar, target } = await withLiar();
  const { committee } = it.world;
  const parents = (round) =>
    range(4).map((creator) => ({ creator, round: round - 1, hash: committee.hash }));
  const unitAt = (epoch, round) =>
    unitMessage(
      createUnit(committee, liar.signer, {
        epoch,
        round,
        parents: parents(round),
        share: undefined,
        payload: NO_BYTES,
      }),
    );
  liar.say(target, ...range(500).flatMap((i) => [unitAt(1, 1 + i), unitAt(3 + i, 1)]));
  await it.pass(10);
  assert.equal(it.state(0).currentEpoch.waiting.size, 32);

  it.cut = (from) => from.honest;
  const data = new Uint8Array(256 * KiB);
  for (let i = 0; i < 20; i++) {
    liar.say(target, {
      type: "forward",
      since: 8,
      payload: encodePayload([{ key: utf8(`f${i}`), data }]).bytes,
    });
  }
  await it.pass(10);
  it.cut = () => false;
  await it.pass(10_000);
  assert.equal(it.referee.order.length, 8 + FORWARD_QUOTA_BYTES / data.length);
});

Deno.test("a peer with another committee file or protocol version is named as such", async () => {
  const { it, liar, target } = await withLiar();
  for (const [at, expected] of [[0, /protocol version 3, not 1/], [1, /another committee file/]]) {
    const envelope = liar.seal([]);
    envelope[at] ^= 2;
    it.world.inject(liar.machine, target, envelope);
    await it.pass(10);
    const { link, detail } = target.validator.status().peers.at(-1);
    assert.equal(link, "mismatch");
    assert.match(detail, expected);
  }
});

Deno.test("a peer's ever newer stamps do not grow an idle validator's journal", async () => {
  const { it, liar, target } = await withLiar();
  await it.pass(2000);
  const before = target.disk.size("journal.1");
  let count = 0;
  liar.every(5, () => {
    const label = {
      recipient: undefined,
      stamp: { protocol: 2, epoch: 1, units: 0, steps: ++count },
    };
    it.world.inject(liar.machine, target, sealEnvelope(it.world.committee, liar.signer, label, []));
  });
  await it.pass(5000);
  assert(it.state(0).journal.stampProofs.get(3).stamp.steps > 900);
  assert(target.disk.size("journal.1") - before < 200);
});
