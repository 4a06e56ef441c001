// Whatever an honest validator admits of a forker's, the others must be able to admit without a liar.
import assert from "node:assert/strict";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { forkProofOf } from "../../protocol/dag/fork.ts";
import { linksOf, loseUnflushed, pledge, unitBy, withParents } from "../support/forged.ts";
import { inEpoch, stage, unitMessage } from "../support/world.ts";

const forkOf = (liar) => forkProofOf(unitBy(liar, 0, [], "a"), unitBy(liar, 0, [], "b"));
const hasUnit = (messages) => messages.some(({ type }) => type === "unit");

async function assertOrders(it) {
  it.cut = () => false;
  it.drop = undefined;
  it.referee.submit([it.world.honest[2]]);
  await it.referee.settle(120_000);
}

for (const restarts of [false, true]) {
  Deno.test(`links are served for a chain whose top nobody has${restarts ? ", after a loss of power" : ""}`, async () => {
    const it = stage({ size: 7 });
    const [forker, helper, first] = [it.liar(5), it.liar(6), it.machines[0]];
    it.startHonest();
    it.referee.submit([first]);
    await it.referee.settle();
    const { dag } = it.state(0).currentEpoch.store;
    const variant = unitBy(forker, 0, [], "c");
    const top = unitBy(forker, 1, [variant, ...dag.round(0)]);
    const base = unitBy(helper, 0, []);
    const carrier = unitBy(helper, 1, [variant, base, ...dag.round(0)]);
    await pledge(it, forker, forkOf(forker), top);

    // Validator 0 alone learns what is below the top, and makes a unit that rests on it.
    it.cut = (from) => from === first;
    forker.say(first, linksOf([top]));
    await it.pass(10);
    helper.say(first, ...[variant, base, carrier].map(withParents));
    await it.until(() => dag.get(carrier.hash));
    it.referee.submit([first]);
    await it.until(() => dag.top(0).parents.includes(dag.get(carrier.hash)));
    if (restarts) {
      loseUnflushed(it, first);
      it.world.start(first);
    }
    await assertOrders(it);
    for (const { validator } of it.world.honest) {
      assert(validator.state.currentEpoch.store.dag.get(variant.hash));
    }
  });
}

async function endWithHiddenUnits(protocol) {
  const R = 9;
  const it = stage({ epochRounds: R + 1, protocol });
  // The last head is D's. F is the liar.
  const [D, F, Z, A] = range(4).map((i) => (R + i) % 4);
  const liar = it.liar(F);
  const store = (i) => it.state(i).currentEpoch.store;
  const unit = (creator, round) => store(D).dag.variants({ creator, round })[0];
  const holds = (i, creator, round) =>
    it.state(i).currentEpoch && store(i).dag.chainLength(creator) > round;
  liar.rewriteInEpoch((m) => m.type === "unit" && m.unit.header.round > R ? [] : [m]);
  liar.rewrite((m) => m.type === "checkpoint" ? [] : [m]);
  it.drop = (from, { index: to }, message) => {
    if (message.type !== "unit") return false;
    const { creator, round } = message.unit.header;
    // The first of these makes D the default creator of round R.
    return (round === R - 2 && creator !== D && to !== D && !holds(to, D, R - 2)) ||
      (to === Z && creator === D && round === R && !holds(Z, Z, R + 1)) ||
      (to === A && round >= R + 2 && from.honest);
  };
  it.world.startAll();
  await it.load([it.machines[D]], () => holds(D, D, R + 3) && holds(Z, Z, R + 3));
  it.world.kill(liar.machine);

  const first = unitBy(liar, R + 1, [D, F, A].map((i) => unit(i, R)));
  const second = unitBy(liar, R + 2, [first, unit(D, R + 1), unit(A, R + 1)]);
  const top = unitBy(liar, R + 3, [second, unit(D, R + 2), unit(A, R + 2)]);
  await pledge(it, liar, forkOf(liar), top);
  liar.say(it.machines[A], linksOf([top, second, first], protocol));
  await it.pass(10);
  const late = [unit(Z, R + 2), unit(D, R + 2), unit(D, R + 3)];
  liar.say(
    it.machines[A],
    ...[first, second].map(withParents),
    ...late.map((it) => unitMessage(store(D).whole(it))),
  );
  await it.pass(10);
  const hasEnded = [A, D, Z].map(it.state).map(({ currentEpoch: { epoch, voting } }) =>
    epoch > 1 || voting.finished
  );
  // Under protocol 2, A goes on making units, which help the others at once.
  assert.deepEqual(hasEnded, [true, protocol === 2, protocol === 2]);
  await assertOrders(it);
}

for (const protocol of [1, 2]) {
  Deno.test(`protocol ${protocol}: a liar's hidden units that end an epoch for one end it for all`, () =>
    endWithHiddenUnits(protocol));
}

Deno.test("a height that a validator has claimed outlives a loss of power", async () => {
  const H = 6;
  const it = stage({ size: 7 });
  const [F, G] = [it.liar(5), it.liar(6)];
  const [A, C] = it.machines;
  const currentEpoch = (i) => it.state(i).currentEpoch;
  const dag = (i) => currentEpoch(i).store.dag;
  const honestAt = (round) => dag(2).round(round).filter(({ creator }) => creator < 5);

  // A gets no units. The other four reach round H with F's help, and then lack a quorum.
  F.rewriteInEpoch((m) => m.type === "unit" && m.unit.header.round >= H ? [] : [m]);
  it.drop = (from, to, { type }) => to === A && type === "unit" && from !== G.machine;
  it.startHonest();
  it.world.start(F.machine);
  await it.load([C], () => [1, 2, 3, 4].every((i) => currentEpoch(i) && dag(i).chainLength(i) > H));
  await it.pass(100);
  it.world.kill(F.machine);

  // F pledges its real chain, two rounds on, and G to a fork of it that is higher still.
  const next = unitBy(F, H, [dag(2).top(5), ...honestAt(H - 1)]);
  const high = unitBy(F, H + 1, [next, ...honestAt(H)]);
  const fork = [unitBy(F, 0, [], "fork")];
  for (let round = 1; round <= H + 2; round++) fork.push(unitBy(F, round, [fork.at(-1)]));
  const proof = forkProofOf(fork[0], dag(2).top(5, 1));
  await pledge(it, F, proof, high);
  await pledge(it, G, proof, fork.at(-1));
  await it.until(() => range(5).every((i) => currentEpoch(i).store.forks.alerts.length === 7));

  // C alone gets F's two units, and A alone hears of its new height.
  it.cut = (from, to, messages) => from === C && (to !== A || hasUnit(messages));
  F.say(C, linksOf([high, next]));
  await it.pass(10);
  F.say(C, withParents(next), withParents(high));
  const chains = range(7).map(() => ({ length: 1000, top: undefined, banned: true }));
  const summary = { height: 1000, chains, alerts: [], wantedSecrets: [], minAgeMs: 0 };
  for (const liar of [F, G]) liar.say(A, inEpoch(1, { type: "summary", summary }));
  await it.until(() => currentEpoch(0).supplier.provenHeight === H + 1);
  await it.pass(2100);
  loseUnflushed(it, C);
  it.world.start(C);

  // On the strength of that claim, A admits the fork's lowest unit, and G's unit on top of it.
  const base = unitBy(G, 0, []);
  const carrier = unitBy(G, 1, [fork[0], base, ...honestAt(0)]);
  G.say(A, linksOf(fork.toReversed()));
  await it.pass(10);
  const roundZero = honestAt(0).map((unit) => unitMessage(currentEpoch(2).store.whole(unit)));
  G.say(A, withParents(fork[0]), withParents(base), ...roundZero, withParents(carrier));
  await it.until(() => dag(0).get(carrier.hash));
  await assertOrders(it);
});

Deno.test("a pledged chain without its root fills no more than a creator's room, and is admitted with it", async () => {
  const ROUNDS = 24;
  const it = stage();
  const [liar, target] = [it.liar(3), it.machines[0]];
  it.world.startAll();
  await it.load([target], () => it.state(0).currentEpoch?.store.dag.chainLength(3) > ROUNDS);
  await it.referee.settle();
  it.world.kill(liar.machine);
  const { store: { dag }, waiting } = it.state(0).currentEpoch;
  const chain = [unitBy(liar, 0, [], "root")];
  for (let round = 1; round < ROUNDS; round++) {
    const parents = [chain.at(-1), ...dag.round(round - 1).filter(({ creator }) => creator !== 3)];
    chain.push(unitBy(liar, round, parents, `${round}`, [255 * KiB, 255 * KiB]));
  }
  await pledge(it, liar, forkProofOf(chain[0], dag.top(3, 1)), chain.at(-1));
  liar.say(target, linksOf(chain.toReversed()));
  const show = async (units) => {
    for (const unit of units) {
      await it.pass(5);
      liar.say(target, withParents(unit));
    }
    await it.pass(5);
  };
  await show(chain.slice(1).toReversed());
  const bytes = waiting.all().reduce((sum, { unit }) => sum + unit.payload.length, 0);
  assert(bytes > 3 * MiB && bytes <= 4 * MiB, `${bytes}`);
  await show(chain);
  assert(dag.get(chain.at(-1).hash));
});
