// More than f validators lose their disks under load, nobody lies, and operators run `sign-again`.
// Nothing that a surviving disk held may be lost, or be signed a second time.
import { journaledEpochs, journalFrames } from "../../../actors/store/journal.ts";
import { markRestored, requestClosing } from "../../../actors/store/restoration.ts";
import { range } from "../../../protocol/bytes.ts";
import { Accidents } from "../accidents.ts";
import { CrashingDisk } from "../crashing_disk.ts";
import { Operators } from "../operators.ts";
import type { Referee } from "../referee.ts";
import { Rollout, type RolloutPlan } from "../rollout.ts";
import { carrierIn, type Weather } from "../weather.ts";
import type { Carrier, Machine, World } from "../world.ts";

/** Longer than any message is under way. */
const OUTAGE_MS = 1500;

export interface LostDisks {
  readonly kind: "lost disks";
  readonly weather: Weather;
  /** For each lost disk, what takes its place. At least one validator keeps its own. */
  readonly disks: readonly ("wipe" | "backup")[];
  /** How long the load runs before the loss, in message delays. */
  readonly loadDelays: number;
  /** Those that keep their disks run on, or stop and start this long after the others. */
  readonly keepersLateMs: number | undefined;
  /** How much further away they are afterwards. */
  readonly keepersFarMs: number;
  /** Without stragglers: release 0.1 cannot close an epoch by agreement. */
  readonly rollout?: RolloutPlan;
  /** During the recovery. */
  readonly crashes: number;
  /** Whether a change is on its way at the loss. Its newcomers come only after the recovery. */
  readonly changes?: boolean;
}

/** The slots for which some disk holds a unit, or a vote on one. */
function slotsHeld({ committee, machines }: World): Set<string> {
  const slots = new Set<string>();
  for (const { disk } of machines) {
    for (const epoch of journaledEpochs(disk)) {
      for (const { record: { record } } of journalFrames(committee, disk, epoch).scan()) {
        if (record.type === "unit") {
          slots.add(`${epoch} ${record.unit.header.creator} ${record.unit.header.round}`);
        } else if ("instance" in record && record.instance.kind === "unit") {
          slots.add(`${epoch} ${record.instance.sender} ${record.instance.slot}`);
        }
      }
    }
  }
  return slots;
}

function forbidSigningAgain(referee: Referee): void {
  const held = slotsHeld(referee.world);
  referee.world.onStart.push(({ index }, { state: { journal } }) => {
    const bind = journal.bind.bind(journal);
    journal.bind = (record) => {
      const round = record.type === "unit" ? record.unit.header.round : undefined;
      if (held.has(`${journal.epoch} ${index} ${round}`)) {
        referee.fail(`validator ${index} signs round ${round} of epoch ${journal.epoch} again`);
      }
      return bind(record);
    };
  });
}

/** Whether a status says that certified entries are on no disk, and that is true. */
function awaitsLostEntries({ machines }: World): boolean {
  const validators = machines.flatMap(({ validator }) => validator ?? []);
  const longest = Math.max(...validators.map(({ state }) => state.log.blocks));
  return validators.length === machines.length &&
    validators.some(({ state }) => (state.finality.highest?.checkpoint.blocks ?? 0) > longest) &&
    validators.some((it) => it.status().reason?.includes("entries that no validator holds"));
}

/** It replaces f+1 members, so it cannot end without newcomers. Gives what brings those. */
async function beginChange(referee: Referee, withinMs: number): Promise<() => Promise<void>> {
  const { world } = referee;
  const { random, clock, committee: { f, numbers }, members } = world;
  const operators = new Operators(referee);
  await referee.settle();
  const removed = random.shuffled(numbers).slice(0, f + 1);
  const { change, absentees } = operators.propose({ add: f + 1, absent: f + 1, removed });
  for (const machine of members) {
    clock.setTimeout(() => operators.approve(change, [machine]), random.between(0, withinMs / 4));
  }
  return async () => {
    // The approvals may have been lost with the disks.
    operators.approve(change, members);
    for (const { index, keys } of absentees) {
      world.start(world.addMachine(index, world.committee, keys));
    }
    await operators.awaitHandover(change);
    await referee.settle();
    await referee.settleShares();
  };
}

export async function playLostDisks(plan: LostDisks, referee: Referee): Promise<void> {
  const { world } = referee;
  const { clock, random, machines } = world;
  const { weather, keepersLateMs, keepersFarMs } = plan;
  const shuffled = random.shuffled(machines);
  const [lost, keepers] = [shuffled.slice(0, plan.disks.length), shuffled.slice(plan.disks.length)];
  const accidents = new Accidents(referee);
  const near: Carrier = world.carrier = accidents.around(carrierIn(world, weather));
  const within = (ms: number, act: () => void): unknown =>
    clock.setTimeout(act, random.between(0, ms));
  const load = (ms: number, count: number): void =>
    range(count).forEach(() => within(ms, () => referee.submit([random.pick(machines)])));

  const loadMs = plan.loadDelays * (weather.delayMs * (1 + weather.jitter) / 2 + 2);
  const backups = new Map<Machine, { disk: CrashingDisk; length: number; epoch: number }>();
  const rollout = plan.rollout && new Rollout(referee, plan.rollout);
  world.startAll();
  rollout?.start(loadMs);
  const finishChange = plan.changes ? await beginChange(referee, loadMs) : undefined;
  load(loadMs, Math.ceil(plan.loadDelays / 3));
  lost.forEach((machine, i) => {
    backups.set(machine, { disk: new CrashingDisk(), length: 0, epoch: 0 });
    if (plan.disks[i] === "wipe") return;
    within(loadMs, () => {
      const { length, state: { journal: { epoch } } } = machine.validator!;
      backups.set(machine, { disk: machine.disk.copy(), length, epoch });
    });
  });
  await referee.run(() => false, loadMs);

  for (const machine of lost) world.kill(machine);
  await referee.run(() => false, OUTAGE_MS);
  referee.forgetAbove(Math.max(
    ...[...backups.values()].map(({ length }) => length),
    ...keepers.map(({ validator }) => validator!.length),
  ));
  referee.succession.forgetFrom(Math.max(
    ...[...backups.values()].map(({ epoch }) => epoch),
    ...keepers.map(({ validator }) => validator!.state.finality.openEpoch),
  ));
  for (const [machine, { disk }] of backups) {
    referee.amnesiac.add(machine);
    markRestored(machine.disk = disk);
  }
  if (keepersLateMs !== undefined) keepers.forEach((machine) => world.kill(machine));
  forbidSigningAgain(referee);
  world.carrier = (from, to, ...rest) => {
    const isFar = keepers.includes(from) !== keepers.includes(to);
    clock.setTimeout(() => near(from, to, ...rest), isFar ? keepersFarMs : 0);
  };

  const recoveryMs = 1000 + (keepersLateMs ?? 0);
  const start = (machine: Machine): unknown => machine.validator ?? world.start(machine);
  for (const machine of lost) within(100, () => start(machine));
  for (const machine of keepers) clock.setTimeout(() => start(machine), keepersLateMs ?? 0);
  load(recoveryMs, 3);
  // An operator may act too early, and must come to no harm by it.
  for (const machine of lost) {
    within(2 * recoveryMs, () => {
      world.kill(machine);
      machine.disk.writesLeft = Infinity;
      requestClosing(machine.disk);
      world.start(machine);
    });
  }
  for (const _ of range(plan.crashes)) {
    within(3 * recoveryMs, () => accidents.crash(random.pick(machines), 100, 500));
  }
  await referee.run(() => false, 3 * recoveryMs);
  accidents.end();
  await referee.expect(() => referee.settled || awaitsLostEntries(world), 300_000, "no progress");
  if (!referee.settled) {
    // The manual's way to give those entries up.
    for (const machine of machines) world.kill(machine);
    await referee.run(() => false, OUTAGE_MS);
    world.startAll();
  }
  await referee.settle();
  await rollout?.checkOutcome();
  await finishChange?.();
  for (const machine of world.members.slice(0, 4)) referee.submit([machine]);
  await referee.settle();
}
