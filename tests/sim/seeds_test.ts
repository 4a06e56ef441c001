import assert from "node:assert/strict";
import { LIES } from "../../scripts/sim/liars.ts";
import { simulate } from "../../scripts/sim/run.ts";
import { drawScenario } from "../../scripts/sim/scenario.ts";
import { measure } from "../../scripts/sim/tables.ts";
import { stage } from "../support/world.ts";

Deno.test("seeded runs keep agreement, order every transaction once, and accuse no honest validator", async () => {
  const outcomes = [];
  for (let seed = 0; seed < 20; seed++) {
    const outcome = await simulate(drawScenario(seed));
    assert.equal(outcome.failure, undefined, `deno task sim --seed ${seed} --verbose`);
    outcomes.push(outcome);
  }
  // The seeds must reach the paths that they are here for.
  assert(outcomes.some(({ forkers }) => forkers > 0));
  assert(outcomes.some(({ secrets }) => secrets > 0));
  assert(outcomes.some(({ epochs }) => epochs > 4));
});

Deno.test("the same seed gives the same run, byte for byte, and another seed another", async () => {
  const [first, again, other] = [
    await simulate(drawScenario(6)),
    await simulate(drawScenario(6)),
    await simulate(drawScenario(7)),
  ];
  assert.deepEqual(again, first);
  assert.notEqual(other.digest, first.digest);
});

const steady = { size: 4, mode: "quick", heads: 30, transactionBytes: 8 };

Deno.test("QuickAleph's optimistic case: a head takes 3 rounds and no coin, also with f down", async () => {
  const healthy = await measure(steady);
  assert.equal(healthy("headRounds") / healthy("heads"), 3);
  assert.equal(healthy("secrets"), 0);

  const degraded = await measure({ ...steady, down: 1 });
  assert.equal(degraded("headRounds") / degraded("heads"), 3);
});

Deno.test("a scheduler that reads the DAG forces the coin, and cannot stop the heads", async () => {
  const total = await measure({ ...steady, hostile: true });
  assert(total("secrets") > 0);
  assert(total("headRounds") / total("heads") < 10);
});

Deno.test("a transaction that every validator sees is proposed about once", async () => {
  const total = await measure({ ...steady, size: 7, shared: true });
  assert.equal(total("duplicatesDropped"), 0);
  assert(total("transactionsOrdered") > 7 * 100);
});

Deno.test("when f validators censor, the others step in with few copies", async () => {
  for (const [size, censors] of [[4, 1], [13, 4]]) {
    const it = stage({ size });
    for (let index = 0; index < censors; index++) LIES.censoring(it.liar(index));
    it.world.startAll();
    await it.referee.settle();
    for (let i = 0; i < 300; i++) it.referee.submit(it.machines);
    await it.referee.settle();
    const proposed = it.world.honest.reduce(
      (sum, { validator }) => sum + validator.counters.transactionsProposed,
      0,
    );
    assert.equal(it.referee.order.length, 300);
    // Under a third are censored, and each of those gets under a copy a round for five rounds.
    assert(proposed > 300 && proposed < 300 * (1 + 5 / 3), `${proposed} copies at N = ${size}`);
  }
});
