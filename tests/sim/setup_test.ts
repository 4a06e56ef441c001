import assert from "node:assert/strict";
import { blsFunctions } from "../../protocol/beacon/bls.ts";
import { complain } from "../../protocol/beacon/key_box.ts";
import { roundNonce, timedNonce, timedRoundAt, tossNonce } from "../../protocol/beacon/nonce.ts";
import { combineShares, createShares, verifySignature } from "../../protocol/beacon/threshold.ts";
import { range, toHex } from "../../protocol/bytes.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { stage } from "../support/world.ts";

/** Every honest validator has the same group key; any f+1 of their shares sign, and f do not. */
async function assertOneKey(it) {
  await it.until(() =>
    it.world.honest.every(({ validator }) =>
      validator.state.journal.epoch > 0 && validator.groupKey()
    )
  );
  const states = it.world.honest.map(({ validator }) => validator.state);
  assert.equal(
    new Set(states.map((state) => state.keyring.coinKeys.commitment.map(toHex).join())).size,
    1,
  );
  const { commitment } = states[0].keyring.coinKeys;
  const nonce = roundNonce(it.world.committee, 9, 9);
  const shares = states.filter((state) => state.keyring.coinKeys.tossingKey)
    .map((state) => ({
      index: state.me,
      points: createShares([state.keyring.coinKeys.tossingKey], nonce)[0],
    }));
  assert(shares.length >= 2);
  for (const [i, share] of shares.entries()) {
    const { signature } = combineShares(commitment, nonce, [
      share,
      shares[(i + 1) % shares.length],
    ]);
    assert(verifySignature(commitment[0], nonce, signature));
  }
  assert.equal(combineShares(commitment, nonce, shares.slice(0, 1)).signature, undefined);
  assert(!verifySignature(commitment[0], nonce, shares[0].points));
}

function withLiar(overrides) {
  const it = stage({ keys: "setup" });
  it.liar(0).machine.bls = { ...blsFunctions, ...overrides(it) };
  return it;
}

const dealersOf = (it) => it.state(1).keyring.coinKeys.sharing.boxes.map((box) => box.dealer);

Deno.test("setup: a ciphertext with no plaintext draws a complaint, and that box is left out", async () => {
  const it = withLiar(() => ({
    dealKeyBox(...args) {
      const box = blsFunctions.dealKeyBox(...args);
      return {
        ...box,
        ciphertexts: box.ciphertexts.map((it, i) => i === 0 ? it : new Uint8Array(32).fill(i)),
      };
    },
  }));
  it.world.startAll();
  await it.until(() => it.state(1).currentEpoch?.store.dag.chainLength(1) > 3);
  assert(it.state(1).currentEpoch.setup.votes(1).find((vote) => vote.dealer === 0).complaint);
  await assertOneKey(it);
  assert(!dealersOf(it).includes(0));
});

for (
  const [lie, lastRound, overrides] of [
    ["a commitment of the wrong length", -1, () => ({
      dealKeyBox: (roster, ...args) => blsFunctions.dealKeyBox({ ...roster, f: 2 }, ...args),
    })],
    ["a false complaint", 2, () => ({
      voteOnKeyBoxes: (roster, boxes, me) =>
        boxes.map((box, i) => ({
          dealer: box.dealer,
          complaint: i === 1 ? complain(roster, box, me) : undefined,
        })),
    })],
    [
      "omitted votes",
      2,
      () => ({ voteOnKeyBoxes: (...args) => blsFunctions.voteOnKeyBoxes(...args).slice(1) }),
    ],
    ["withheld coin shares", 9, () => ({ createShares: () => [] })],
  ]
) {
  Deno.test(`setup: a unit with ${lie} is invalid, and the others make the key`, async () => {
    const it = withLiar(overrides);
    it.world.startAll();
    await it.until(() => it.state(1).currentEpoch);
    const { dag } = it.state(1).currentEpoch.store;
    await assertOneKey(it);
    assert.equal(dag.chainLength(0), lastRound + 1);
  });
}

Deno.test("setup: bad coin shares delay nothing, and transactions that waited are ordered", async () => {
  const it = withLiar(() => ({
    createShares: (keys, nonce) => createShares(keys, { ...nonce, domain: "other" }),
  }));
  it.world.startAll();
  const id = it.referee.submit([it.machines[1]]);
  await assertOneKey(it);
  await it.referee.settle();
  assert.deepEqual(it.referee.order, [id]);
});

Deno.test("setup: a round-6 unit that arrives very late does not hold up the head", async () => {
  const it = stage({ keys: "setup" });
  const isLate = (m) => m.instance?.sender === 3 && m.instance.slot >= 6;
  it.cut = (_from, _to, messages) => messages.some(isLate);
  it.world.startAll();
  // The others get as far as they can without any secret, and only then see that unit.
  const shares = [];
  for (const machine of it.machines) {
    machine.bls = {
      ...blsFunctions,
      combineShares: (...args) =>
        shares.length ? combineShares(...args) : { signature: undefined, bad: [] },
    };
  }
  await it.until(() => it.state(0).currentEpoch?.store.dag.height >= 11);
  const { dag } = it.state(0).currentEpoch.store;
  assert.equal(dag.chainLength(3), 6);
  it.cut = () => false;
  await it.until(() => dag.chainLength(3) > 6);
  shares.push("now");
  await assertOneKey(it);
});

Deno.test("setup survives a loss of power in every phase", async () => {
  const it = stage({ keys: "setup" });
  // With one away, the rest cannot finish without those that crash.
  for (const machine of it.machines.slice(0, 3)) it.world.start(machine);
  for (const round of [0, 3, 6, 10]) {
    await it.until(() => it.state(0).currentEpoch?.store.dag.height >= round);
    for (const machine of it.machines.slice(0, 2)) {
      it.world.kill(machine);
      machine.disk.losePower(it.world.random);
      it.world.start(machine);
    }
  }
  it.world.startAll();
  await assertOneKey(it);
});

Deno.test("a latecomer refuses forged boxes under the real seal, and gets its share from others", async () => {
  const it = stage({ keys: "setup" });
  const [late, liar] = [it.machines[3], it.liar(0)];
  let forged = 0;
  liar.rewrite((message) => {
    if (message.type !== "segment") return [message];
    const [first, ...rest] = message.segment.blocks;
    forged++;
    const blocks = [{ ...first, body: first.body.with(200, first.body[200] ^ 1) }, ...rest];
    return [{ ...message, segment: { ...message.segment, blocks } }];
  });
  it.cut = (from, _to, messages) => from.honest && messages.some((m) => m.type === "segment");
  for (const machine of it.machines.slice(0, 3)) it.world.start(machine);
  await it.until(() => it.state(1).journal.epoch === 1);
  it.world.start(late);
  await it.until(() => forged >= 2);
  assert.equal(late.validator.groupKey(), undefined);
  it.cut = () => false;
  await assertOneKey(it);
  assert(late.validator.status().holdsCoinShare);
});

Deno.test("the coin works with a keyless honest validator and a liar whose shares are bad at times", async () => {
  const it = stage({ keys: "dealt", mode: "rbc" });
  LIES.badShares(it.liar(0));
  LIES.withheldShares({ machine: it.machines[1] });
  it.world.startAll();
  await it.load(it.world.honest, () => it.referee.order.length > 20);
  await it.referee.settle();
  assert(it.machines[1].validator.counters.secrets > 5);
  assert.equal(it.machines[1].validator.status().holdsCoinShare, false);
});

Deno.test("a toss is the same for all, and no share is given for what is not final or not due", async () => {
  const it = stage({ keys: "dealt" });
  const liar = it.liar(3);
  const { committee, clock } = it.world;
  it.startHonest();
  const id = it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  const tosses = await it.await(Promise.all(range(3).map((i) => it.machines[i].validator.toss(0))));
  const [groupKey] = committee.dealt;
  assert.equal(new Set(tosses.map(({ signature }) => toHex(signature))).size, 1);
  assert(verifySignature(groupKey, tossNonce(committee, 0, id), tosses[0].signature));
  await assert.rejects(it.machines[0].validator.toss(1), { code: "not-found" });

  const given = [];
  it.tap((message, _from, to) =>
    message.type === "share" && to.index === 3 && given.push(message.subject)
  );
  const now = timedRoundAt(committee, clock.nowMs());
  const subjects = [{ kind: "entry", number: 1 }, { kind: "timed", number: now + 2 }, {
    kind: "timed",
    number: now,
  }];
  liar.say(it.machines[0], ...subjects.map((subject) => ({ type: "wantShare", subject })));
  await it.pass(200);
  assert.deepEqual(given, subjects.slice(2));

  const nonces = [
    roundNonce(committee, 0, 1),
    roundNonce(committee, 1, 1),
    tossNonce(committee, 1, id),
    timedNonce(committee, 1),
  ];
  assert.equal(new Set(nonces.map(({ domain }) => domain)).size, 4);
});

Deno.test("tosses beyond the rate limit are refused, and ordering goes on", async () => {
  const it = stage();
  it.startHonest();
  for (let i = 0; i < 100; i++) it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  const tosses = Promise.allSettled(
    range(100).map((position) => it.machines[0].validator.toss(position)),
  );
  it.referee.submit([it.machines[0]]);
  const results = await it.await(tosses);
  assert.equal(results.filter(({ status }) => status === "fulfilled").length, 32);
  assert.equal(results.at(-1).reason.code, "rate-limited");
  await it.referee.settle();
});
