// Validators keep little, and some are away until the others have pruned what they lack.
import type { Retention } from "../../actors/store/retention.ts";
import type { Accidents } from "./accidents.ts";
import type { Referee } from "./referee.ts";
import type { Machine } from "./world.ts";

/** It takes the liars' help to go on without the absent, so the wait for that has an end. */
const MAX_STEPS = 20;
const MAX_STALLS = 4;
/** Longer than a validator waits before it skips, and than a skipper holds a peer's cut. */
const SKIP_MS = 7000;
const HOLD_MS = 12_000;
/** Long enough for the shortest age to prune. */
const AGE_MS = 3200;

export interface PruningPlan {
  /** By index. */
  readonly retentions: readonly (Retention | undefined)[];
  /** Whether an honest validator may have any other's retention at its next start. */
  readonly changes: boolean;
  /** How each of the absent leaves. */
  readonly absent: readonly ("down" | "cut off")[];
  /** Whether they come back to one peer alone at first. */
  readonly hearOne: boolean;
  /** Whether the liars say nothing more from then on. */
  readonly liarsLeave: boolean;
  /** How often each dies at one of the writes of a skip. */
  readonly skipCrashes: number;
  /** That one dies at one of the writes of a cut. */
  readonly cutCrashChance: number;
}

export class Absences {
  /** Before the validators start, and after the liars are cast. */
  constructor(
    readonly referee: Referee,
    readonly accidents: Accidents,
    readonly plan: PruningPlan,
  ) {
    const { machines, random, onStart } = referee.world;
    for (const machine of machines) machine.retention = plan.retentions[machine.index];
    const crashes = new Map<Machine, number>();
    onStart.push((machine, { state: { ledger, log } }) => {
      if (!machine.honest) return;
      if (plan.changes) machine.retention = random.pick(plan.retentions);
      const prune = log.prune.bind(log);
      log.prune = (...cut) => {
        if (random.chance(plan.cutCrashChance)) accidents.crash(machine, 10, 50, random.below(5));
        prune(...cut);
      };
      const skip = ledger.skip.bind(ledger);
      ledger.skip = (leap) => {
        const count = crashes.get(machine) ?? 0;
        crashes.set(machine, count + 1);
        if (count < plan.skipCrashes) accidents.crash(machine, 10, 50, random.below(24));
        skip(leap);
      };
    });
  }

  /** `stepMs` is about a message's delay. */
  async play(stepMs: number): Promise<void> {
    const { referee, accidents, plan } = this;
    const { world } = referee;
    const { random } = world;
    const absent = random.shuffled(world.honest).slice(0, plan.absent.length);
    const present = world.honest.filter((it) => !absent.includes(it));
    const length = referee.order.length;
    absent.forEach((machine, i) => {
      // The others may order it meanwhile, and then forget that they have.
      referee.submit([machine, random.pick(present)]);
      referee.submit([machine]);
      accidents.isolate(machine, []);
      if (plan.absent[i] === "down") accidents.crash(machine, random.between(0, 3000), stepMs);
    });
    const isOutrun = (): boolean =>
      referee.order.length > length + 2 * world.committee.duplicateWindow &&
      present.every(({ validator }) =>
        !validator?.state.retention?.bytes || validator.state.log.firstId > length + 2
      );
    for (let step = 0, stalls = 0; step < MAX_STEPS && stalls < MAX_STALLS && !isOutrun(); step++) {
      const before = referee.order.length;
      for (let i = 0; i < 5; i++) referee.submit([random.pick(present)]);
      if (random.chance(0.05)) accidents.crash(random.pick(present), stepMs, 20 * stepMs);
      if (!await referee.run(() => referee.order.length >= before + 4, 2000 + 40 * stepMs)) {
        stalls++;
      }
    }
    await referee.run(() => false, random.pick([0, AGE_MS, AGE_MS]));
    if (plan.hearOne) {
      for (const machine of absent) accidents.isolate(machine, [random.pick(world.machines)]);
      await referee.run(() => false, SKIP_MS);
    }
    for (const machine of absent) accidents.isolate(machine, undefined);
    for (const liar of world.machines) if (plan.liarsLeave && !liar.honest) liar.tamper = () => [];
    await referee.run(() => referee.settled, SKIP_MS * (1 + plan.skipCrashes));
  }

  /** Once all is settled. */
  async checkDisks(): Promise<void> {
    const { referee } = this;
    await referee.run(() => false, HOLD_MS);
    for (const machine of referee.world.honest) {
      // A damaged block that nobody has any more can keep the cut back for an epoch.
      if (!referee.sabotaged.has(machine)) referee.retention.checkDisk(machine);
    }
    await referee.settle();
  }
}
