import assert from "node:assert/strict";
import { KiB, range } from "../../protocol/bytes.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { runInJobs } from "../../scripts/sim/jobs.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { Random } from "../../scripts/sim/random.ts";
import { simulate } from "../../scripts/sim/run.ts";
import { drawScenario } from "../../scripts/sim/scenario.ts";
import { measure } from "../../scripts/sim/tables.ts";
import { overWires } from "../../scripts/sim/wires.ts";
import { stage } from "../support/world.ts";

Deno.test("seeded runs keep agreement, order every transaction once, and accuse no honest validator", async () => {
  const outcomes = [];
  for (let seed = 0; seed < 50; seed++) {
    const outcome = await simulate(drawScenario(seed));
    assert.equal(outcome.failure, undefined, `deno task sim --seed ${seed} --verbose`);
    outcomes.push(outcome);
  }
  // The seeds must reach the paths that they are here for.
  assert(outcomes.some(({ forkers }) => forkers > 0));
  assert(outcomes.some(({ secrets }) => secrets > 0));
  assert(outcomes.some(({ skips, setAside }) => skips > 0 && setAside > 0));
  assert(outcomes.some(({ handovers }) => handovers > 0));
  assert(outcomes.some(({ epochs }) => epochs > 4));
  for (const protocol of [1, 2]) assert(outcomes.some((it) => it.protocol === protocol));
});

Deno.test("seeds draw every kind of run, and the first of each kind passes", async () => {
  const kinds = {
    "a plot that shows two faces": (it) => it.plot?.moves.join().startsWith("perform,perform"),
    "a plot that pledges a hidden chain": (it) => it.plot?.moves.includes("confess"),
    "rot": (it) => it.disks?.includes("rot"),
    "lost disks": (it) => it.kind === "lost disks",
    "lost disks during an upgrade": (it) => it.kind === "lost disks" && it.rollout?.consents > 2,
    "an abetted straggler": (it) =>
      it.rollout?.stragglers > 0 && it.liars.flat().includes("abetsStragglers"),
    "wild clocks": (it) => it.clockJumps > 1 && it.liars.flat().includes("wildClock"),
    "a skip among liars": (it) => it.pruning?.skipCrashes > 0 && it.liars.length > 0,
    "two changes in a row": (it) => it.steps?.[0].then === "hurry" && it.steps.length > 1,
    "a number above 63": (it) => it.steps?.[0].size === 64,
    "retired keys that sign on": (it) => it.steps?.[0].then === "sign on" && !it.steps[0].kept,
    "lost disks during a change": (it) => it.changes,
    "a calm": (it) => it.kind === "calm",
    "a narrow burst": (it) => it.task === "burst",
    "a narrow catch-up": (it) => it.task === "catch-up",
    "a turning window": (it) => it.liars?.flat().includes("turnsWindow"),
    "the largest transactions": (it) => it.kind === "storm" && it.dataBytes.includes(256 * KiB),
  };
  const scenarios = range(10_000).map(drawScenario);
  for (const [kind, matches] of Object.entries(kinds)) {
    const scenario = scenarios.find(matches);
    assert(scenario, `no seed draws ${kind}`);
    const { failure } = await simulate(scenario);
    assert.equal(failure, undefined, `deno task sim --seed ${scenario.world.seed} --verbose`);
  }
  assert(scenarios.some(({ world }) => world.keys === "setup" && world.size === 7));
});

Deno.test("several processes run each seed once, as one process does", async () => {
  const reports = [];
  await runInJobs({ first: 5, runs: 3, jobs: 2 }, (report) => reports.push(report));
  reports.sort((a, b) => a.seed - b.seed);
  assert.deepEqual(reports.map(({ seed }) => seed), [5, 6, 7]);
  assert.equal(reports[2].digest, (await simulate(drawScenario(7))).digest);
});

Deno.test("a loss of power keeps what was flushed, and may cut, hole or undo the rest", () => {
  const outcomes = new Set();
  for (let seed = 0; seed < 100; seed++) {
    const disk = new CrashingDisk();
    disk.replace("grown", new Uint8Array(700).fill(1));
    disk.append("grown", [new Uint8Array(2000).fill(2)]);
    disk.replace("changed", Uint8Array.of(1));
    disk.overwrite("changed", 0, Uint8Array.of(2));
    disk.losePower(new Random(seed));
    const grown = disk.read("grown", 0, 2700);
    assert.deepEqual(grown.subarray(0, 700), new Uint8Array(700).fill(1));
    const hole = grown.indexOf(0);
    assert(hole === -1 || hole === 700 || hole % 512 === 0);
    if (hole >= 0 && grown.includes(2, hole)) outcomes.add("hole");
    outcomes.add(grown.length < 2700 ? "cut" : "whole");
    outcomes.add(disk.read("changed", 0, 1)[0] === 1 ? "undone" : "done");
  }
  assert.deepEqual([...outcomes].sort(), ["cut", "done", "hole", "undone", "whole"]);
});

Deno.test("peers share an uplink, each in order, and what waits for 10 s is dropped", async () => {
  const { world } = stage();
  const [from, ...peers] = world.machines;
  const carry = overWires(world, () => ({ up: 8 }), (_from, _to, _envelope, deliver) => deliver());
  const arrivals = [];
  for (const to of peers.slice(0, 2)) {
    to.listener = {};
    for (const i of range(10)) {
      const arrive = () =>
        to === peers[0] && arrivals.push([i, Math.round(world.clock.elapsedMs())]);
      carry(from, to, new Uint8Array(1_500_000), arrive);
    }
  }
  await world.clock.runUntil(() => false, 60_000);
  assert.deepEqual(arrivals, [[0, 3000], [1, 6000], [2, 9001], [3, 12_001]]);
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

Deno.test("QuickAleph's optimistic case: a head takes 3 rounds, or 2 under protocol 2, and no coin, also with f down", async () => {
  for (const [protocol, rounds] of [[1, 3], [2, 2]]) {
    const healthy = await measure({ ...steady, protocol });
    assert.equal(healthy("headRounds") / healthy("heads"), rounds);
    assert.equal(healthy("secrets"), 0);

    const degraded = await measure({ ...steady, protocol, down: 1 });
    assert.equal(degraded("headRounds") / degraded("heads"), rounds);
  }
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
