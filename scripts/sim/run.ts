// One simulation, from its scenario to its outcome.
import { messageOf } from "../../protocol/errors.ts";
import { playCalm } from "./plays/calm.ts";
import { playChanges } from "./plays/changes.ts";
import { playLostDisks } from "./plays/lost_disks.ts";
import { playNarrow } from "./plays/narrow.ts";
import { playStorm } from "./plays/storm.ts";
import { Referee } from "./referee.ts";
import type { Scenario } from "./scenario.ts";
import { World } from "./world.ts";

export interface Outcome {
  readonly failure: string | undefined;
  readonly digest: string;
  readonly entries: number;
  readonly epochs: number;
  /** The newest that an honest validator runs at the end. */
  readonly protocol: number;
  readonly handovers: number;
  readonly secrets: number;
  readonly forkers: number;
  readonly skips: number;
  readonly setAside: number;
  readonly virtualMs: number;
}

function play(scenario: Scenario, referee: Referee): Promise<void> {
  switch (scenario.kind) {
    case "storm":
      return playStorm(scenario, referee);
    case "lost disks":
      return playLostDisks(scenario, referee);
    case "change":
      return playChanges(scenario, referee);
    case "calm":
      return playCalm(scenario, referee);
    case "narrow":
      return playNarrow(scenario, referee);
  }
}

function checkTimeProofs({ world, sabotaged, times, failures }: Referee): void {
  const prover = world.active.find((it) => it.validator && !sabotaged.has(it));
  if (prover) times.checkProofs(prover.validator!);
  if (failures.length > 0) throw new Error(failures[0]);
}

export async function simulate(scenario: Scenario): Promise<Outcome> {
  const world = new World(scenario.world);
  const referee = new Referee(world);
  const failure = await play(scenario, referee).then(() => checkTimeProofs(referee)).then(
    () => undefined,
    messageOf,
  );
  const validators = world.honest.flatMap(({ validator }) => validator ?? []);
  const most = (read: (validator: typeof validators[number]) => number): number =>
    Math.max(0, ...validators.map(read));
  const outcome = {
    failure,
    digest: world.digest,
    entries: referee.order.length,
    epochs: most(({ state }) => state.journal.epoch),
    protocol: most(({ state }) => state.journal.protocol),
    handovers: world.newest.ordinal,
    secrets: most(({ counters }) => counters.secrets),
    forkers: most((validator) => validator.evidence().length),
    skips: referee.retention.skips,
    setAside: referee.retention.setAside,
    virtualMs: Math.round(world.clock.elapsedMs()),
  };
  for (const machine of world.machines) world.kill(machine);
  return outcome;
}
