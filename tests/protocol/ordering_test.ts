import assert from "node:assert/strict";
import fc from "fast-check";
import { range, toHex } from "../../protocol/bytes.ts";
import { faultsTolerated } from "../../protocol/committee.ts";
import { DagReplay } from "../../protocol/dag/dag_file.ts";
import { fitToWindow } from "../../protocol/dag/ordering.ts";
import { Random } from "../../scripts/sim/random.ts";

const VECTORS = new URL("../vectors/ordering/", import.meta.url);
const linesIn = (name) => Deno.readTextFileSync(new URL(name, VECTORS)).trim().split("\n");

function replay(lines) {
  const dag = new DagReplay();
  return lines.flatMap((line) => dag.push(typeof line === "string" ? line : JSON.stringify(line)))
    .map((line) => JSON.parse(line));
}

for (const { name } of Deno.readDirSync(VECTORS)) {
  if (!name.endsWith(".ndjson")) continue;
  Deno.test(`OrderUnits gives the independent model's batches: ${name}`, () => {
    const expected = linesIn(name.replace(".ndjson", ".expected")).map((line) => JSON.parse(line));
    assert.deepEqual(replay(linesIn(name)), expected);
  });
}

/** Units with the fewest parents that are allowed; in `quick` mode the first f creators fork. */
function randomDag(random, size, mode) {
  const f = faultsTolerated(size);
  const units = [];
  let below = [];
  for (const round of range(14)) {
    below = range(size).map((creator) =>
      range(mode === "quick" && creator < f ? 1 + random.below(2) : 1).map(() => {
        const others = random.shuffled(range(size).filter((i) => i !== creator)).slice(
          0,
          size - f - 1 + random.below(2),
        );
        const parents = round === 0
          ? []
          : [creator, ...others].map((i) => random.pick(below[i]).unit);
        return { unit: toHex(random.bytes(32)), creator, round, parents };
      })
    );
    units.push(...below.flat());
  }
  return { units, secrets: range(15).map((round) => ({ secret: toHex(random.bytes(32)), round })) };
}

/** Some of the lines, parents first. It leaves some units waiting for long, as an adversary would. */
function arrival(random, { units, secrets }) {
  const waiting = random.shuffled([...units, ...secrets]);
  const arrived = new Set();
  const lines = [];
  for (let left = waiting.length - random.below(units.length / 3); left > 0; left--) {
    const [line] = waiting.splice(
      waiting.findIndex(({ parents = [] }) => parents.every((it) => arrived.has(it))),
      1,
    );
    arrived.add(line.unit);
    lines.push(line);
  }
  return lines;
}

Deno.test("ChooseHead agreement: any two arrival orders of a DAG give prefix-compatible orders", () => {
  let batches = 0;
  fc.assert(
    fc.property(
      fc.nat(),
      fc.constantFrom(4, 5, 6, 7),
      fc.constantFrom("quick", "rbc"),
      (seed, validators, mode) => {
        const random = new Random(seed);
        const dag = randomDag(random, validators, mode);
        const [a, b] = range(2).map(() =>
          replay([{ format: "aleph-dag/1", validators, mode }, ...arrival(random, dag)])
        );
        const common = Math.min(a.length, b.length);
        assert.deepEqual(a.slice(0, common), b.slice(0, common));
        batches += common;
      },
    ),
    { seed: 1, numRuns: 400 },
  );
  assert(batches > 1000);
});

Deno.test("the earlier head gives the paper's order on hostile views, and often gives it sooner", () => {
  let sooner = 0;
  fc.assert(
    fc.property(fc.nat(), fc.constantFrom(4, 5, 6, 7), (seed, validators) => {
      const random = new Random(seed);
      const dag = randomDag(random, validators, "quick");
      const head = { format: "aleph-dag/1", validators, mode: "quick" };
      const papers = replay([head, ...dag.secrets, ...dag.units]);
      for (const _ of range(3)) {
        const lines = arrival(random, dag).slice(0, random.below(dag.units.length) + 10);
        const [late, early] = [1, 2].map((protocol) => replay([{ ...head, protocol }, ...lines]));
        assert.deepEqual(early.slice(0, late.length), late);
        const common = Math.min(early.length, papers.length);
        assert.deepEqual(early.slice(0, common), papers.slice(0, common));
        // A file that names no protocol is one of the first release.
        assert.deepEqual(replay([head, ...lines]), late);
        if (early.length > late.length) sooner++;
      }
    }),
    { seed: 1, numRuns: 150 },
  );
  assert(sooner > 10, `${sooner}`);
});

Deno.test("the earlier head counts creators, and not a forker's variants", () => {
  const name = (creator, round, variant = 0) => `${creator}${round}${variant}`.padEnd(64, "0");
  const unit = (creator, round, variant) => ({
    unit: name(creator, round, variant),
    creator,
    round,
    parents: round === 0 ? [] : range(4).map((parent) => name(parent, round - 1)),
  });
  const below = [0, 1].flatMap((round) => range(4).map((creator) => unit(creator, round)));
  const heads = (protocol, ...top) =>
    replay([{ format: "aleph-dag/1", validators: 4, mode: "quick", protocol }, ...below, ...top])
      .length;
  assert.equal(heads(2, unit(0, 2), unit(1, 2), unit(1, 2, 1)), 0);
  assert.equal(heads(2, unit(0, 2), unit(1, 2), unit(2, 2)), 1);
  assert.equal(heads(1, unit(0, 2), unit(1, 2), unit(2, 2)), 0);
});

Deno.test("a DAG file's mistakes are named, with their line", () => {
  const head = { format: "aleph-dag/1", validators: 4, mode: "quick" };
  const unit = { unit: "a".repeat(64), creator: 0, round: 0, parents: [] };
  const other = { ...unit, unit: "b".repeat(64), round: 1 };
  for (
    const [lines, message] of [
      [[{ ...head, format: "aleph-dag/2" }], /line 1: "format"/],
      [[head, "{"], /line 2: /],
      [[head, unit, unit], /line 3: .* twice/],
      [[head, { ...unit, creator: 4 }], /no validator 4/],
      [[head, { ...other, parents: [unit.unit] }], /must come before/],
      [[head, unit, { ...other, parents: [unit.unit] }], /with 3 of the round before/],
    ]
  ) assert.throws(() => replay(lines), { name: "DecodeError", message });
});

Deno.test("an epoch's last batch is cut where it would outgrow the duplicate window", () => {
  const limits = { duplicateWindow: 10, epochBytes: 600 };
  const units = [500, 0, 600, 400].map((weight) => ({ weight }));
  assert.deepEqual(fitToWindow(limits, 1500, units), [{ weight: 500 }, { weight: 600 }]);
  assert.deepEqual(fitToWindow(limits, 1500 + 599, units), [{ weight: 500 }]);
  assert.deepEqual(fitToWindow(limits, 1000, units.slice(1)), units.slice(2));
});
