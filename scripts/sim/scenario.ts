// What a seed draws. Small committees and short runs are common: they are cheap, and their quorums
// are the tightest. What is dear is rare.
import type { Retention } from "../../actors/store/retention.ts";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { DEFAULT_PARAMETERS, faultsTolerated } from "../../protocol/committee.ts";
import { TRANSACTION_WEIGHT_BYTES } from "../../protocol/log/transaction.ts";
import type { PruningPlan } from "./absences.ts";
import type { Plot } from "./cabal/cabal.ts";
import { CHANGE_LIES, drawChanges, hasChanges } from "./draw_changes.ts";
import { type LieName, LIES } from "./liars.ts";
import type { Calm } from "./plays/calm.ts";
import type { Changes } from "./plays/changes.ts";
import type { LostDisks } from "./plays/lost_disks.ts";
import type { Narrow } from "./plays/narrow.ts";
import type { Storm } from "./plays/storm.ts";
import { Random } from "./random.ts";
import { drawWeather } from "./weather.ts";
import { bytesPerMs } from "./wires.ts";
import type { WorldPlan } from "./world.ts";

export type Scenario =
  & { readonly world: WorldPlan }
  & (Storm | Narrow | LostDisks | Calm | Changes);
export type StormScenario = Extract<Scenario, Storm>;

/** These move megabytes, or never let the log rest, so only runs that are made for them draw them. */
const HEAVY_LIES: readonly LieName[] = ["overrunsQuota", "fillsRooms"];
const ENDLESS_LIES: readonly LieName[] = ["turnsWindow", "stuffsForwards"];
/** These need something that only some runs have, and come on top of the others there. */
const UPGRADE_LIES: readonly LieName[] = [
  "falseConsent",
  "forkedConsent",
  "abetsStragglers",
  "otherProtocol",
];
const PROTOCOL_2_LIES: readonly LieName[] = [
  "wildClock",
  "oldParents",
  "junkNotes",
  "otherProtocol",
];
const PRUNING_LIES: readonly LieName[] = [
  "claimsPruned",
  "falseStart",
  "falseWindow",
  "stallsSkips",
];
const LIGHT_LIES = (Object.keys(LIES) as LieName[]).filter((lie) =>
  ![HEAVY_LIES, ENDLESS_LIES, UPGRADE_LIES, PROTOCOL_2_LIES, PRUNING_LIES, CHANGE_LIES].flat()
    .includes(lie)
);
const LARGEST = DEFAULT_PARAMETERS.maxTransactionBytes;

function windowOf(duplicateWindow: number): Pick<WorldPlan, "duplicateWindow" | "epochBytes"> {
  return { duplicateWindow, epochBytes: duplicateWindow / 4 * TRANSACTION_WEIGHT_BYTES };
}

/** Room for several full units in an epoch. */
const WIDE_WINDOW = windowOf(2 ** 17);

export function drawStorm(
  seed: number,
  random: Random,
  size: number = random.weighted([[4, 80], [5, 7], [6, 5], [7, 7.3], [10, 0.65], [16, 0.05]]),
): StormScenario {
  const f = faultsTolerated(size);
  const liars = random.pick([0, f, f, random.below(f + 1)]);
  const disks = range(random.chance(0.6) ? f - liars : 0)
    .map(() => random.pick(["wipe", "backup", "rot", "rot"] as const));
  const mode = random.chance(size > 4 ? 0.93 : 0.85) ? "quick" : "rbc";
  const dear = size >= 7 || mode === "rbc";
  return {
    kind: "storm",
    world: {
      seed,
      size,
      mode,
      keys: "stand-in",
      epochRounds: random.pick(disks.length > 0 || dear ? [3, 5, 8] : [3, 5, 12, 40]),
      ...windowOf(random.pick([64, 4096])),
    },
    weather: drawWeather(random),
    bandwidth: random.chance(0.1) ? { up: random.pick([1, 10]) } : undefined,
    hostile: random.chance(0.2),
    slowMs: 0,
    liars: range(liars).map(() => random.shuffled(LIGHT_LIES).slice(0, random.pick([1, 1, 2, 3]))),
    firstLiar: random.below(size),
    plot: undefined,
    partitions: random.pick([0, 0, 1, 3]),
    crashes: random.pick([0, 1, 3, 8]),
    lags: random.pick([0, 0, 1, 3]),
    failedActors: random.pick([0, 0, 0, 2]),
    disks,
    unheard: size === 4 && random.chance(0.04),
    transactions: random.pick(dear ? [3, 8, 15] : [4, 10, 10, 40]),
    dataBytes: [0, 8, 200],
    stormDelays: random.pick(dear ? [8, 8, 20] : [8, 15, 15, 40]),
    fromStart: random.chance(0.2),
    loadGoesOn: random.chance(0.3),
  };
}

const FEW_ACCIDENTS = {
  partitions: 0,
  lags: 0,
  failedActors: 0,
  disks: [],
  unheard: false,
} as const;

/** All f liars work together, and mostly aim at the round of an epoch's last head. */
function drawPlot(seed: number, random: Random): StormScenario {
  const size = random.weighted([[4, 79], [5, 3], [7, 18]]);
  const storm = drawStorm(seed, random, size);
  const full = random.chance(0.04);
  const epochRounds = full ? 14 : random.pick([2, 3, 4, 5, 8]);
  const last = epochRounds - 1;
  const round = Math.max(
    0,
    random.pick([last, last, last, last - 1, last + 1, random.below(last)]),
  );
  const moves: Plot["moves"] = range(random.pick([1, 2, 2, 3, 4]))
    .map(() => random.weighted([["perform", 6], ["confess", 3], ["boast", 1]] as const));
  return {
    ...storm,
    ...FEW_ACCIDENTS,
    world: { ...storm.world, mode: "quick", epochRounds, ...full ? WIDE_WINDOW : windowOf(4096) },
    weather: { ...storm.weather, delayMs: 1, loss: random.pick([0, 0, 0, 0.05]), stragglers: 0 },
    bandwidth: undefined,
    hostile: false,
    liars: range(faultsTolerated(size)).map(() => []),
    // The default creator of a round is the one whose unit is tried first for its head.
    firstLiar: random.chance(0.7) ? round % size : storm.firstLiar,
    plot: { round, moves, full, returns: random.chance(0.25) },
    crashes: random.pick([0, 0, 0, 2]),
    transactions: 2,
    stormDelays: 10,
    fromStart: false,
  };
}

/** One honest validator is slow for good, and a liar keeps the log moving. */
function drawCensorship(seed: number, random: Random): StormScenario {
  const storm = drawStorm(seed, random, 4);
  return {
    ...storm,
    ...FEW_ACCIDENTS,
    world: { ...storm.world, mode: "quick", ...windowOf(64), epochBytes: 4096, epochRounds: 40 },
    weather: { ...storm.weather, delayMs: random.pick([1, 5]), jitter: 2, loss: 0, stragglers: 0 },
    hostile: false,
    slowMs: random.pick([300, 700, 1000]),
    liars: [["turnsWindow"]],
    transactions: 5,
    loadGoesOn: true,
  };
}

/** A liar leaves out what it should propose, and keeps the others' units full. */
function drawStuffing(seed: number, random: Random): StormScenario {
  const censorship = drawCensorship(seed, random);
  return {
    ...censorship,
    world: { ...censorship.world, ...WIDE_WINDOW },
    // Narrow links make units small, and so cheap to fill.
    bandwidth: { up: 2 },
    slowMs: 0,
    liars: [["censoring", "stuffsForwards"]],
    crashes: 0,
    transactions: 30,
  };
}

/** Transactions up to the limit, and liars that fill every buffer. */
function drawHeavy(seed: number, random: Random): StormScenario {
  const storm = drawStorm(seed, random, 4);
  return {
    ...storm,
    world: { ...storm.world, ...WIDE_WINDOW },
    bandwidth: random.chance(0.3) ? { up: random.pick([20, 100]) } : undefined,
    liars: storm.liars.map((lies) => [random.pick(HEAVY_LIES), ...lies.slice(1)]),
    transactions: random.pick([4, 10]),
    dataBytes: [8, 20 * KiB, LARGEST - KiB, LARGEST],
  };
}

function drawRealKeys(seed: number, random: Random): StormScenario {
  const storm = drawStorm(seed, random, random.weighted([[4, 3], [7, 1]]));
  const keys = random.pick(["dealt", "setup"] as const);
  return { ...storm, world: { ...storm.world, keys }, transactions: 5, stormDelays: 10 };
}

function drawNarrow(seed: number, random: Random): Scenario {
  const size = random.weighted([[4, 9], [7, 1]]);
  const task = random.pick(["burst", "burst", "catch-up"] as const);
  const mode = random.chance(0.8) ? "quick" : "rbc";
  const rate = random.weighted([[1, 6], [2, 6], [4, 4], [8, 3], [20, 1], [100, 0.3]]);
  const dataBytes = random.pick([4 * KiB, 64 * KiB, 64 * KiB, LARGEST]);
  // Several seconds on the wire: long enough for every timer to fire.
  const bytes = Math.min(16 * MiB, bytesPerMs(rate) * random.pick([4000, 8000, 16_000]));
  const entrances = task === "burst" ? random.pick([1, size, size]) : size - 1;
  const each = Math.ceil(bytes / (mode === "rbc" ? 3 : 1) / dataBytes / entrances);
  return {
    kind: "narrow",
    world: { seed, size, mode, keys: "stand-in", duplicateWindow: 8192 },
    task,
    bandwidth: random.pick([{ up: rate }, { up: rate }, { down: rate }]),
    delayMs: random.pick([1, 10, 40]),
    transactions: each * entrances,
    dataBytes,
    entrances,
  };
}

function drawLostDisks(seed: number, random: Random): Extract<Scenario, LostDisks> {
  const size = random.weighted([[2, 1], [3, 3], [4, 14], [5, 1], [7, 1]]);
  const f = faultsTolerated(size);
  return {
    kind: "lost disks",
    world: {
      seed,
      size,
      mode: random.chance(0.65) ? "quick" : "rbc",
      keys: size <= 4 && random.chance(0.03) ? "setup" : "stand-in",
      epochRounds: random.pick([3, 5, 12]),
    },
    weather: { ...drawWeather(random), loss: random.pick([0, 0, 0.05]), stragglers: 0 },
    disks: range(f + 1 + random.below(size - f - 1)).map(() => random.pick(["wipe", "backup"])),
    loadDelays: random.pick([5, 15, 40]),
    keepersLateMs: random.pick([undefined, undefined, 0, 1000, 3000]),
    keepersFarMs: random.pick([0, 80]),
    crashes: random.pick([0, 0, 3]),
  };
}

function drawCalm(seed: number, random: Random): Scenario {
  const size = random.weighted([[1, 2], [2, 1], [4, 6], [7, 1]]);
  const mode = random.chance(0.7) ? "quick" : "rbc";
  return {
    kind: "calm",
    world: { seed, size, mode, keys: "stand-in", epochRounds: random.pick([1, 2, 3, 5, 40]) },
    dead: size >= 4 ? random.pick([undefined, 0, 1]) : undefined,
    pausesMs: range(8).map(() => random.pick([0, 300, 1500, 4000])),
  };
}

/** Has a run stay on protocol 1, upgrade on its way, or begin under protocol 2. */
function drawProtocols(scenario: Scenario, random: Random): Scenario {
  if (scenario.kind === "calm" || scenario.kind === "change") return scenario;
  const { size } = scenario.world;
  const quorum = size - faultsTolerated(size);
  // A validator that is slow for good may never have its consent ordered.
  const mayUpgrade = scenario.kind === "lost disks" ||
    (scenario.kind === "storm" && scenario.slowMs === 0);
  const course = random.weighted([["stay", 20], ["upgrade", mayUpgrade ? 40 : 0], ["begin", 40]]);
  const world = { ...scenario.world, protocol: course === "begin" ? 2 : 1 } as const;
  if (course === "stay" || scenario.kind === "narrow") return { ...scenario, world };
  const consents = random.pick([size, quorum, quorum, quorum, quorum - 1, random.below(quorum)]);
  const stragglers = scenario.kind === "storm" ? random.pick([0, 1, 1, random.below(size + 1)]) : 0;
  const rollout = course === "upgrade" ? { rollout: { consents, stragglers } } : {};
  if (scenario.kind === "lost disks") return { ...scenario, world, ...rollout };
  const more = (lies: readonly LieName[], chance: number): LieName[] =>
    random.chance(chance) ? random.shuffled(lies).slice(0, random.pick([1, 1, 2])) : [];
  const liars = scenario.liars.map((lies) => [
    ...new Set([
      ...lies,
      ...more(UPGRADE_LIES, course === "upgrade" ? 0.7 : 0),
      ...more(PROTOCOL_2_LIES, 0.5),
    ]),
  ]);
  return { ...scenario, world, ...rollout, liars, clockJumps: random.pick([0, 1, 6]) };
}

/** Short epochs and a short window, so that little load takes the cut past the absent. */
function drawPruning(storm: StormScenario, random: Random): StormScenario {
  const { size } = storm.world;
  const little = (): Retention => ({
    ...random.weighted<Retention>([[{ bytes: 1 }, 6], [{ bytes: 4000 }, 2], [{ ageMs: 1000 }, 2]]),
    pieceBytes: random.pick([300, 2048]),
  });
  const share = random.pick([1, 1, 1, 1, 0.7, 0.4]);
  const pruning: PruningPlan = {
    retentions: range(size).map(() => random.chance(share) ? little() : undefined),
    changes: random.chance(0.3),
    absent: range(random.pick([1, faultsTolerated(size)])).map(() =>
      random.pick(["down", "cut off"])
    ),
    hearOne: random.chance(0.2),
    liarsLeave: random.chance(0.25),
    cutCrashChance: random.pick([0, 0.1, 0.3]),
    skipCrashes: random.pick([0, 0, 1, 2]),
  };
  // Lies that stop the log would keep anything from being pruned.
  const liars = storm.liars.map((lies) => [
    ...random.chance(0.5) ? lies : [],
    ...random.shuffled(PRUNING_LIES).slice(0, random.pick([1, 1, 2])),
  ]);
  const world = { ...storm.world, epochRounds: random.pick([2, 3, 5]), ...windowOf(16) };
  return { ...storm, world, liars, pruning };
}

/** Lost disks while a change is stuck. Afterwards its newcomers come. */
function drawLostDisksInChange(seed: number, random: Random): Scenario {
  const drawn = drawLostDisks(seed, random);
  const world = { ...drawn.world, ...windowOf(4096), keys: "dealt", smallField: true } as const;
  return { ...drawn, world, changes: true };
}

export function drawScenario(seed: number): Scenario {
  const random = new Random(~seed);
  if (hasChanges(seed)) {
    const lies = { usual: [...LIGHT_LIES, ...PROTOCOL_2_LIES], pruning: PRUNING_LIES };
    return random.chance(0.06)
      ? drawLostDisksInChange(seed, random)
      : drawChanges(seed, random, lies);
  }
  const draw = random.weighted<(seed: number, random: Random) => Scenario>([
    [drawStorm, 43],
    [drawPlot, 44.5],
    [drawCalm, 3],
    [drawLostDisks, 4],
    [drawNarrow, 3],
    [drawHeavy, 1.5],
    [drawCensorship, 0.5],
    [drawStuffing, 0.2],
    [drawRealKeys, 0.3],
  ]);
  const scenario = drawProtocols(draw(seed, random), random);
  const { size, mode } = scenario.world;
  const mayPrune = draw === drawStorm && size <= (mode === "rbc" ? 4 : 7);
  return mayPrune && scenario.kind === "storm" && random.chance(0.25)
    ? drawPruning(scenario, random)
    : scenario;
}
