import assert from "node:assert/strict";
import { reportOf, tableOf } from "../scripts/bench/report.ts";

const verdictOf = (name, ...passes) =>
  reportOf(passes).goals.find((goal) => goal.name.startsWith(name)).verdict;

Deno.test("a slow usual wait does not excuse a long pause", () => {
  const ours = { "frozen longest ms": 1000, "frozen usual ms": 500 };
  assert.match(verdictOf("one frozen", ours), /^not judged/);
  assert.equal(verdictOf("one frozen", { ...ours, "other: frozen usual ms": 30 }), "MISSED");
  assert.equal(verdictOf("one frozen", { ...ours, "other: frozen usual ms": 125 }), "met");
});

Deno.test("beating a swamped commit is not enough", () => {
  const pass = (medianMs, perSecond) => ({
    "client at 70% median ms": medianMs,
    "client at 70% tx/s": perSecond,
    "client at 70% offered tx/s": 1000,
    "other: client at 70% median ms": 1100,
    "other: client at 10% median ms": 50,
  });
  assert.equal(verdictOf("median at 70%", pass(100, 1000)), "met");
  assert.match(verdictOf("median at 70%", pass(500, 1000)), /^MISSED: needs at most/);
  assert.match(verdictOf("median at 70%", pass(100, 500)), /^MISSED: needs keeping up/);
});

Deno.test("a target is met by most passes, and is shown when a side is missing", () => {
  const pass = (ms) => ({ "lone median ms": ms, "other: lone median ms": 20 });
  assert.equal(verdictOf("lone", pass(10), pass(30)), "MISSED");
  assert.equal(verdictOf("lone", pass(10), pass(30), pass(11)), "met in 2 of 3");
  assert.equal(verdictOf("lone", pass(10), {}), "met in 1 of 2");
  assert.deepEqual(reportOf([{ "client peak tx/s": 1, "other: client peak tx/s": 0 }]).goals, []);
  assert.match(tableOf(reportOf([{ "lone median ms": 1 }])).at(-1), /≤ 0.6: not judged/);
});
