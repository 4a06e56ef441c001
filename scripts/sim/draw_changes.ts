// What a seed with changes of committee draws.
import { KiB, range } from "../../protocol/bytes.ts";
import { faultsTolerated, MAX_VALIDATORS } from "../../protocol/committee.ts";
import type { LieName } from "./liars.ts";
import * as changing from "./lies/changing.ts";
import type { Changes, Step } from "./plays/changes.ts";
import { Random } from "./random.ts";
import { MOMENTS, type Strike } from "./strikes.ts";
import { drawWeather } from "./weather.ts";
import type { WorldPlan } from "./world.ts";

/** With this one, no `firstSeed` of the known mistakes that need no change draws one. */
const SALT = 50;

export const CHANGE_LIES = Object.keys(changing) as readonly LieName[];

interface OtherLies {
  readonly usual: readonly LieName[];
  readonly pruning: readonly LieName[];
}

/** From a generator of its own, so that it takes nothing from what the other seeds draw. */
export function hasChanges(seed: number): boolean {
  return new Random(seed + SALT * 2 ** 20).chance(0.15);
}

function drawStrike(random: Random): Strike {
  return {
    victim: random.pick(["stayer", "newcomer", "leaver"]),
    moment: random.pick(MOMENTS),
    harm: random.weighted(
      [["crash", 10], ["wipe", 5], ["snapshot", 2], ["rot", 3], ["failing actor", 1]] as const,
    ),
    atWrite: random.below(random.pick([4, 12, 30])),
  };
}

function drawStep(random: Random, from: number, drawLies: () => LieName[], isCheap: boolean): Step {
  const other = random.weighted([[1, 2], [2, 1], [3, 1], [4, 8], [5, 3], [7, isCheap ? 2 : 0]]);
  const [size, kept] = random.weighted<readonly [number, number]>([
    [[other, Math.min(from, other)], 6],
    [[other, random.below(Math.min(from, other) + 1)], 2],
    [[from, from - 1], 4],
    [[from, 0], 2],
    [[from, from], 2],
  ]);
  const f = faultsTolerated(size);
  return {
    rules: {
      ...random.chance(0.2) && { mode: random.chance(size > 4 ? 0.9 : 0.5) ? "quick" : "rbc" },
      ...random.chance(0.3) && { epochRounds: random.pick([1, 2, 5, 40]) },
      ...random.chance(0.15) && { epochBytes: random.pick([1, 4]) * KiB },
    },
    size,
    kept,
    course: random.weighted([["handover", 7], ["stuck", 1], ["race", 2]] as const),
    liars: range(random.pick([0, f])).map(drawLies),
    absent: random.pick([0, 0, f]),
    sleeper: random.chance(0.15),
    strikes: range(random.pick([0, 1, 2, 4])).map(() => drawStrike(random)),
    partitions: random.pick([0, 0, 0, 1, 3]),
    crashes: random.pick([0, 0, 1, 3]),
    transactions: random.pick([0, 3, 10]),
    then: random.pick(["hurry", "run on", "stop", "sign on"]),
  };
}

export function drawChanges(
  seed: number,
  random: Random,
  lies: OtherLies,
): Changes & { readonly world: WorldPlan } {
  const smallField = random.chance(0.99);
  const size = random.weighted([[1, 2], [2, 1], [3, 1], [4, 14], [5, 1], [7, smallField ? 1 : 0]]);
  const prunes = random.chance(0.2);
  const some = (names: readonly LieName[], counts: number[]): LieName[] =>
    random.shuffled(names).slice(0, random.pick(counts));
  const drawLies = (): LieName[] => [
    // So that keys have to be recovered, a box with spoilt ones must be common.
    ...new Set<LieName>([
      ...random.chance(0.4) ? ["spoilsKeys" as const] : [],
      ...some(CHANGE_LIES, [1, 2, 3]),
      ...some(lies.usual, [0, 0, 1, 2]),
      ...prunes ? some(lies.pruning, [0, 1]) : [],
    ]),
  ];
  const steps: Step[] = [];
  for (let left = random.weighted([[1, 5], [2, 4], [3, 1]]), from = size; left > 0; left--) {
    const step = drawStep(random, from, drawLies, smallField);
    steps.push(step);
    if (step.course !== "stuck") from = step.size;
  }
  // The numbers that it spends take the next ones above 63.
  if (smallField && random.chance(0.08)) {
    steps.unshift({ ...steps[0]!, size: MAX_VALIDATORS, kept: 0, course: "stuck", strikes: [] });
  }
  const weather = drawWeather(random);
  return {
    kind: "change",
    world: {
      seed,
      size,
      mode: random.chance(size > 4 ? 0.95 : 0.88) ? "quick" : "rbc",
      keys: random.chance(size > 4 ? 1 : 0.9) ? "dealt" : "setup",
      smallField,
      protocol: random.chance(0.15) ? 1 : 2,
      epochRounds: random.pick(prunes ? [2, 3, 5] : [2, 3, 5, 12, 40]),
      duplicateWindow: 64,
      epochBytes: 2 * KiB,
    },
    weather: { ...weather, loss: Math.min(weather.loss, 0.1) },
    hostile: random.chance(0.08),
    liars: range(random.chance(0.5) ? faultsTolerated(size) : 0).map(drawLies),
    retention: prunes ? { bytes: random.pick([1, 1, 4000]), pieceBytes: 2048 } : undefined,
    history: random.pick(prunes ? [8, 24] : [0, 0, 1, 4]),
    steps,
    slowDealers: random.chance(0.5),
  };
}
