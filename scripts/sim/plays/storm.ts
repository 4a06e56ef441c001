// Liars, bad weather and accidents for a while. Then all must be ordered, and everyone back at work.
import { range } from "../../../protocol/bytes.ts";
import { Absences, type PruningPlan } from "../absences.ts";
import { Accidents } from "../accidents.ts";
import { Cabal, type Plot } from "../cabal/cabal.ts";
import { Forger } from "../forgery.ts";
import { hostileScheduler } from "../hostile_scheduler.ts";
import { type LieName, LIES } from "../liars.ts";
import type { Referee } from "../referee.ts";
import { install, Rollout, type RolloutPlan } from "../rollout.ts";
import { carrierIn, type Weather } from "../weather.ts";
import { type Bandwidth, overWires } from "../wires.ts";
import type { Carrier } from "../world.ts";

const LIMIT_MS = 300_000;
const LOAD_INTERVAL_MS = 200;

export interface Storm {
  readonly kind: "storm";
  readonly weather: Weather;
  /** The honest validators'. Liars have all that they want. */
  readonly bandwidth: Bandwidth | undefined;
  readonly hostile: boolean;
  /** All that one honest validator sends is this much later, to the end. */
  readonly slowMs: number;
  /** For each liar, its lies. */
  readonly liars: readonly (readonly LieName[])[];
  /** The first liar's index. */
  readonly firstLiar: number;
  readonly plot: Plot | undefined;
  /** For a network that begins under protocol 1, and does not stay as it is. */
  readonly rollout?: RolloutPlan;
  /** How often an honest validator's clock jumps. With any, all are wrong from the start. */
  readonly clockJumps?: number;
  readonly pruning?: PruningPlan;
  readonly partitions: number;
  readonly crashes: number;
  readonly lags: number;
  readonly failedActors: number;
  /** What happens to honest validators' disks. Each counts against f, with the liars. */
  readonly disks: readonly ("wipe" | "backup" | "rot")[];
  /** Whether nobody hears one validator, for longer than its status may hide that. */
  readonly unheard: boolean;
  readonly transactions: number;
  /** The sizes that transactions are drawn from. */
  readonly dataBytes: readonly number[];
  /** How long the accidents last, in message delays. */
  readonly stormDelays: number;
  /** Whether they begin before the validators have found each other. */
  readonly fromStart: boolean;
  /** Whether new transactions keep coming while the old ones are waited for. */
  readonly loadGoesOn: boolean;
}

function schedule(storm: Storm, referee: Referee, accidents: Accidents, stormMs: number): void {
  const { world } = referee;
  const { random, clock } = world;
  const sometime = (count: number, act: (i: number) => void): void =>
    range(count).forEach((i) => clock.setTimeout(() => act(i), random.between(0, stormMs)));
  const spanMs = (): number => random.between(0, stormMs) * random.pick([0.1, 0.5, 1]);
  const unlucky = random.shuffled(world.honest);
  sometime(storm.transactions, () => {
    const everyone = world.machines.slice(0, world.committee.size);
    const machines = random.chance(0.3) ? everyone : [random.pick(world.machines)];
    const bytes = random.pick(storm.dataBytes);
    referee.submit(machines, random.bytes(bytes));
  });
  sometime(storm.partitions, () => accidents.partition(spanMs()));
  sometime(storm.crashes, () => {
    const victims = random.chance(0.15) ? world.honest : [random.pick(world.honest)];
    for (const victim of victims) accidents.crash(victim, spanMs(), random.pick([0, 20, 200]));
  });
  if (storm.clockJumps) { for (const machine of world.honest) accidents.setClock(machine); }
  sometime(storm.clockJumps ?? 0, () => accidents.setClock(random.pick(world.honest)));
  sometime(storm.lags, () => accidents.lag(random.pick(world.honest), spanMs()));
  sometime(storm.failedActors, () => accidents.failActor(random.pick(world.honest)));
  sometime(storm.disks.length, (i) => {
    if (storm.disks[i] === "rot") {
      clock.setTimeout(() => accidents.rot(unlucky[i]!, spanMs()), stormMs);
    } else accidents.restore(unlucky[i]!, spanMs() / 2, storm.disks[i] === "wipe");
  });
}

function castLiars({ liars, firstLiar }: Storm, { world }: Referee): Forger[] {
  const others = world.random.shuffled(world.machines.filter(({ index }) => index !== firstLiar));
  const suspects = [world.machines[firstLiar]!, ...others];
  const forgers = liars.map((_, i) => new Forger(world, suspects[i]!));
  forgers.forEach((forger, i) => liars[i]!.forEach((lie) => LIES[lie](forger)));
  return forgers;
}

/** A network that only catches up once it is left alone can be kept from catching up. */
async function clearBacklogUnderLoad(referee: Referee): Promise<void> {
  const { clock, random, honest } = referee.world;
  const isCleared = referee.backlog();
  const load = (): void => {
    if (isCleared()) return;
    referee.submit([random.pick(honest)]);
    clock.setTimeout(load, LOAD_INTERVAL_MS);
  };
  load();
  await referee.expect(isCleared, LIMIT_MS, "no progress under load");
}

export async function playStorm(storm: Storm, referee: Referee): Promise<void> {
  const { world } = referee;
  const { weather, bandwidth, slowMs, plot } = storm;
  const accidents = new Accidents(referee);
  const forgers = castLiars(storm, referee);
  const cabal = plot && new Cabal(referee, accidents, forgers, plot);
  const rollout = storm.rollout && new Rollout(referee, storm.rollout);
  const absences = storm.pruning && new Absences(referee, accidents, storm.pruning);
  const slow = world.random.pick(world.honest);
  let inWeather = carrierIn(world, weather);
  let carrier: Carrier = (from, ...rest) => {
    if (from !== slow || slowMs === 0) inWeather(from, ...rest);
    else world.clock.setTimeout(() => inWeather(from, ...rest), slowMs);
  };
  if (bandwidth) carrier = overWires(world, ({ honest }) => honest ? bandwidth : {}, carrier);
  if (storm.hostile) carrier = hostileScheduler(world, carrier);
  world.carrier = accidents.around(cabal?.around(carrier) ?? carrier);

  world.startAll();
  if (!storm.fromStart) {
    const isInEpoch = (): boolean => world.honest.every((it) => it.validator!.state.currentEpoch);
    await referee.expect(isInEpoch, LIMIT_MS, "no start");
  }
  // A lost message or a hostile hold costs a timeout, so then a round takes far longer.
  const troubleMs = (storm.hostile ? 30 : 0) + 400 * weather.loss;
  const stormMs = storm.stormDelays * (weather.delayMs * (1 + weather.jitter) / 2 + 2 + troubleMs);
  schedule(storm, referee, accidents, stormMs);
  rollout?.start(stormMs);
  cabal?.start();
  const endMs = world.clock.elapsedMs() + 2 * stormMs + 250;
  if (absences) {
    await referee.run(() => false, world.random.between(0, stormMs));
    await absences.play(stormMs / storm.stormDelays);
  }
  await referee.run(
    () => false,
    absences ? Math.max(0, endMs - world.clock.elapsedMs()) : 2 * stormMs + 250,
  );
  await referee.run(() => cabal?.done ?? true, LIMIT_MS);
  if (storm.unheard) {
    accidents.mute(slow);
    referee.submit([slow]);
    for (const forger of forgers) forger.resting = true;
    await referee.run(() => false, referee.health.patienceMs + 2000);
  }

  accidents.end();
  rollout?.end();
  // Release 0.1 cannot skip.
  if (absences) { for (const machine of world.machines) install(world, machine); }
  inWeather = carrierIn(world, { ...weather, loss: Math.min(weather.loss, 0.01) });
  if (slowMs > 0) referee.submit([slow]);
  if (storm.loadGoesOn) await clearBacklogUnderLoad(referee);
  for (const forger of forgers) forger.resting = true;
  await referee.settle(LIMIT_MS);
  await rollout?.checkOutcome();
  // Every honest validator must be back at work, not merely hold the log.
  for (const machine of world.honest.slice(0, 4)) referee.submit([machine]);
  await referee.settle(LIMIT_MS);
  await absences?.checkDisks();
}
