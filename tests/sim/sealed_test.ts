import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ed25519 } from "@noble/curves/ed25519.js";
import { OpeningLane } from "../../actors/beacon/opening_lane.ts";
import { sealedNonce } from "../../protocol/beacon/nonce.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { decrypt } from "../../protocol/sealed/cipher.ts";
import { readSealed, writeSealed } from "../../protocol/sealed/format.ts";
import { Operators } from "../../scripts/sim/operators.ts";
import { emptyCopies, sealedText, unsealedCopies } from "../support/sealing.ts";
import { stage } from "../support/world.ts";

const subjectAt = (number) => ({ kind: "sealed", number });

function running(plan = {}, prepare = (_it) => {}) {
  const it = stage({ keys: "dealt", ...plan });
  const shares = [];
  it.tap((m, from, to) =>
    m.type === "share" && m.subject.kind === "sealed" && shares.push({ ...m, from, to })
  );
  prepare(it);
  it.world.startAll();
  const validator = (index) => it.machines[index].validator;
  return Object.assign(it, {
    shares,
    validator,
    committee: it.world.committee,
    /** Through one validator, until the log is certified that far at each of `among`. */
    async order(transactions, among = [0]) {
      const payload = encodePayload(transactions);
      const positions = await it.await(validator(among[0]).submit({ payload }));
      await it.until(() => among.every((i) => validator(i).certified > Math.max(...positions)));
      return positions;
    },
    shown: (index, position) => ({
      ...validator(index).entries(position, 1)[0],
      proof: validator(index).proof(position),
    }),
  });
}

/** For the small field, where a public key is its own secret. No validator looks at a ciphertext. */
function standIn({ committee }, number) {
  const [key, oneTimeKey] = [
    utf8(`${number}`),
    ed25519.Point.BASE.multiply(BigInt(number + 1)).toBytes(),
  ];
  const parts = { oneTimeKey, ephemeralKey: new Uint8Array(96), ciphertext: new Uint8Array(16) };
  return { key, data: writeSealed(committee, key, parts, oneTimeKey) };
}

function nonceOf({ committee }, transaction) {
  return sealedNonce(committee, readSealed(committee, transaction).oneTimeKey);
}

function assertOpens(it, transaction, signature) {
  assert(it.world.bls.verifySignature(it.committee.dealt[0], nonceOf(it, transaction), signature));
}

Deno.test("sealed: f validators and the whole bus learn nothing of a pending transaction, whatever they order and ask", async () => {
  const envelopes = [];
  let liar;
  const it = running({}, (it) => {
    liar = it.liar(3);
    it.world.onPublish.push((_, envelope) => envelopes.push(Buffer.from(envelope)));
  });
  const { committee, world: { bls } } = it;
  const bid = sealedText(committee, "I bid seven", "bid");
  const nonce = nonceOf(it, bid);
  const [own, ...wanted] = [3, 0, 1, 2].map((index) =>
    bls.createShares([it.machines[index].keys.dealtShare], nonce)[0]
  );
  const honest = [0, 1, 2];
  const ask = async (end, shown = []) => {
    for (const to of it.world.honest) {
      liar.say(to, ...range(end).map((i) => ({ type: "wantShare", subject: subjectAt(i) })));
      liar.say(to, ...shown.map((shown) => ({ type: "shown", ordinal: 0, shown })));
    }
    await it.pass(300);
  };
  const assertSecret = () => {
    for (const secret of [utf8("I bid seven"), ...wanted]) {
      assert(!envelopes.some((envelope) => envelope.includes(secret)));
    }
    const alone = bls.combineShares([committee.dealt[0]], nonce, [{ index: 3, points: own }]);
    assert.equal(alone.signature, undefined);
    assert.equal(decrypt(committee, readSealed(committee, bid), own), undefined);
  };

  const [unsealed, empty] = [unsealedCopies, emptyCopies].map((of) =>
    Object.values(of(committee, bid))
  );
  const { length: end } = await it.order([...unsealed, ...empty], honest);
  const [first, { proof: last }] = [it.shown(0, 0), it.shown(0, end - 1)];
  const id = committee.crypto.hash([encodePayload([bid]).bytes]);
  const forged = [first.proof, last, { ...last, id }, { ...last, id, position: end }]
    .map((proof) => ({ ...bid, proof }));
  await ask(end + 2, [first, ...forged]);
  for (const shown of forged) {
    await assert.rejects(
      it.await(it.validator(0).open(shown.proof.position + 1, shown)),
      /another position/,
    );
    await assert.rejects(it.await(it.validator(1).open(shown.proof.position, shown)), /not shown/);
  }
  await assert.rejects(it.await(it.validator(0).open(0)), /not sealed/);
  const answered = new Set(it.shares.map(({ subject }) => subject.number));
  assert.deepEqual(answered, new Set(empty.map((_, i) => unsealed.length + i)));
  assertSecret();

  // It is in every log now, and on the bus, but no certificate covers it.
  it.drop = (_from, _to, { type }) => type === "checkpoint" || type === "certificate";
  it.validator(0).submit({ payload: encodePayload([bid]) });
  await it.until(() => honest.every((i) => it.validator(i).length > end));
  assert(envelopes.some((envelope) => envelope.includes(bid.data)));
  await ask(end + 2);
  await assert.rejects(it.await(it.validator(0).open(end)), { code: "not-found" });
  assertSecret();

  it.drop = undefined;
  await it.until(() => honest.every((i) => it.validator(i).certified > end));
  await ask(end + 1);
  assert(wanted.every((share) => envelopes.some((envelope) => envelope.includes(share))));
  const shares = [{ index: 3, points: own }, { index: 0, points: wanted[0] }];
  const { signature } = bls.combineShares(committee.dealt, nonce, shares);
  assert.deepEqual(decrypt(committee, readSealed(committee, bid), signature), utf8("I bid seven"));
});

Deno.test("sealed: a liar's false shares change nothing", async () => {
  const it = running(
    { smallField: true },
    (it) =>
      it.liar(3).rewrite((
        m,
      ) => [m.type === "share" ? { ...m, share: new Uint8Array(48).fill(1) } : m]),
  );
  const bid = standIn(it, 0);
  await it.order([bid], [0, 1, 2, 3]);
  it.drop = (from, _to, { type }) =>
    type === "share" && from.honest && !it.shares.some(({ from }) => !from.honest);
  for (const i of range(3)) assertOpens(it, bid, await it.await(it.validator(i).open(0)));
});

Deno.test("sealed: no share is asked for or given under protocol 1, and the entry opens after the upgrade", async () => {
  let liar;
  const it = running({ smallField: true, protocol: 1, epochRounds: 6 }, (it) => liar = it.liar(3));
  const bid = standIn(it, 0);
  await it.order([bid], [0, 1]);
  await assert.rejects(it.await(it.validator(0).open(0)), /protocol 1/);
  liar.say(it.machines[1], { type: "wantShare", subject: subjectAt(0) });
  await it.pass(300);
  assert.deepEqual(it.shares, []);
  for (const machine of it.machines) machine.consents = true;
  await it.until(() => range(3).every((i) => it.validator(i).status().protocol === 2));
  assertOpens(it, bid, await it.await(it.validator(0).open(0)));
});

Deno.test("sealed: an entry that only an archive keeps opens after a change, by the new committee's proof alone", async () => {
  const plan = { smallField: true, epochRounds: 3, epochBytes: 1024, duplicateWindow: 24 };
  const it = running(plan, ({ machines }) => {
    for (const machine of machines.slice(1)) machine.retention = { bytes: 1, pieceBytes: 2048 };
  });
  const bids = range(3).map((i) => standIn(it, i));
  await it.order(bids, [0, 1, 2, 3]);
  const [before, outdated] = [await it.await(it.validator(1).open(0)), it.shown(0, 2)];
  const { newcomers: [newcomer] } = await new Operators(it.referee, 15_000).change({
    add: 1,
    removed: [3],
  });
  it.world.kill(it.machines[3]);
  it.world.kill(newcomer);
  await it.load(it.machines.slice(0, 3), () => [1, 2].every((i) => it.validator(i).first > 3));

  assert.deepEqual(await it.await(it.validator(0).open(0)), before);
  assertOpens(it, bids[1], await it.await(it.validator(0).open(1)));
  await assert.rejects(it.await(it.validator(1).open(2)), { code: "pruned" });
  await assert.rejects(it.await(it.validator(1).open(2, outdated)), /past committee/);
  assertOpens(it, bids[2], await it.await(it.validator(1).open(2, it.shown(0, 2))));
});

Deno.test("sealed: under a flood of openings, ordering and tosses go on, and the work stays within its budgets", async () => {
  let [liar, working, mostAtOnce, jobs] = [undefined, 0, 0, 0];
  const it = running({ smallField: true }, (it) => liar = it.liar(3));
  const bids = range(400).map((i) => standIn(it, i));
  await it.order(bids, [0, 1, 2]);
  // One worker, and a slow one.
  const state = it.state(0);
  const { serviceBls } = state;
  let worker = Promise.resolve();
  state.serviceBls = (name, ...args) => {
    const isOpening = args[1].domain.includes("sealed");
    if (isOpening) [mostAtOnce, jobs] = [Math.max(mostAtOnce, ++working), jobs + 1];
    return worker = worker.then(() => it.world.clock.sleep(20))
      .then(() => serviceBls(name, ...args)).finally(() => working -= +isOpening);
  };
  const outcomes = { opened: 0, "rate-limited": 0 };
  let turn = 0;
  liar.every(20, () => {
    const positions = range(20).map(() => turn++ % bids.length);
    liar.say(
      it.machines[0],
      ...positions.map((i) => ({ type: "wantShare", subject: subjectAt(i) })),
    );
    for (const position of positions) {
      it.validator(0).open(bids.length - 1 - position)
        .then(() => outcomes.opened++, ({ code }) => outcomes[code]++);
    }
  });
  await it.pass(500);
  for (const _ of range(3)) {
    const [position] = await it.order([{ key: utf8(`${turn}`), data: utf8("plain") }]);
    const jobsBefore = jobs;
    await it.await(it.validator(0).toss(position));
    assert(jobs - jobsBefore <= 4, `a toss waited for ${jobs - jobsBefore} jobs`);
  }
  await it.until(() => outcomes.opened > 0);
  assert.equal(mostAtOnce, 1);
  assert(outcomes["rate-limited"] > outcomes.opened && state.counters.requestsOverBudget > 0);
});

Deno.test("sealed: askers take turns in the lane, and each has only so much room", async () => {
  const [lane, order] = [new OpeningLane(), []];
  const run = (asker) => lane.run(asker, () => Promise.resolve(order.push(asker)));
  const outcomes = await Promise.allSettled([...range(40).map(() => run(7)), run(1), run(1)]);
  assert.deepEqual(order.slice(0, 5), [7, 1, 7, 1, 7]);
  assert.equal(outcomes.filter(({ status }) => status === "rejected").length, 7);
});
