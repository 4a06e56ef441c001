// Operators install the new release and consent to protocol 2, each in their own time.
import { canUpgrade } from "../../protocol/consent.ts";
import type { Referee } from "./referee.ts";
import type { Machine, World } from "./world.ts";

const LIMIT_MS = 300_000;
/** Longer than any timer that makes a unit. */
const REST_MS = 3000;

export interface RolloutPlan {
  /** How many validators' operators consent, liars' among them. */
  readonly consents: number;
  /** How many honest validators begin on release 0.1. */
  readonly stragglers: number;
}

/** A straggler that is running restarts as the true new code, on the same disk. */
export function install(world: World, machine: Machine): void {
  if (!machine.straggles) return;
  const wasRunning = machine.validator !== undefined;
  world.kill(machine);
  machine.straggles = false;
  if (wasRunning) world.start(machine);
}

export function runsProtocol2({ validator }: Machine): boolean {
  return validator?.state.currentEpoch?.committee.protocol === 2;
}

/** Waits for a while in which no honest validator makes a unit. */
export async function expectRest(referee: Referee): Promise<void> {
  const { honest, clock } = referee.world;
  let [units, sinceMs] = [-1, 0];
  const isAtRest = (): boolean => {
    const made = honest.reduce((sum, it) => sum + (it.validator?.counters.unitsCreated ?? 0), 0);
    if (made !== units) [units, sinceMs] = [made, clock.elapsedMs()];
    return clock.elapsedMs() - sinceMs >= REST_MS;
  };
  await referee.expect(isAtRest, LIMIT_MS, "an idle network does not come to rest");
}

export class Rollout {
  readonly #consenters: Machine[];

  /** Before the validators start, and after the liars are cast. */
  constructor(readonly referee: Referee, { consents, stragglers }: RolloutPlan) {
    const { random, machines, committee } = referee.world;
    const shuffled = random.shuffled(machines.slice(0, committee.size));
    this.#consenters = shuffled.slice(0, consents);
    const last = shuffled.filter(({ honest }) => honest).reverse();
    for (const machine of last.slice(0, stragglers)) machine.straggles = true;
  }

  start(withinMs: number): void {
    const { world } = this.referee;
    const { random, clock } = world;
    for (const machine of world.machines) {
      const consents = this.#consenters.includes(machine);
      if (!consents && random.chance(0.6)) continue;
      clock.setTimeout(() => {
        install(world, machine);
        if (!consents) return;
        machine.consents = machine.hasLeftFirstRelease = true;
        // A running validator looks once a second, which is longer than most storms.
        const state = machine.validator?.state;
        if (state && random.chance(0.8) && state.upgrade.noticeConsent()) {
          state.currentEpoch?.mail.post("creator", { type: "reason" });
        }
      }, random.between(0, withinMs) * random.pick([0, 0.3, 1]));
    }
  }

  /** Where the upgrade can come, stragglers count against f, so none may remain. */
  end(): void {
    const { world } = this.referee;
    const willing = world.machines.filter((it) => it.consents || !it.honest);
    if (willing.length < world.committee.quorum) return;
    for (const machine of world.machines) install(world, machine);
  }

  /** Once all is settled. A liar can keep its consent back, and can keep any network busy. */
  async checkOutcome(): Promise<void> {
    const { referee } = this;
    const { honest, machines, committee } = referee.world;
    if (honest.filter((it) => it.consents).length >= committee.quorum && canUpgrade(committee, 1)) {
      await referee.expect(() => honest.every(runsProtocol2), LIMIT_MS, "no upgrade");
    }
    if (honest.length === machines.length) await expectRest(referee);
  }
}
