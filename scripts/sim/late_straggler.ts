// The run that keeping the protocols' messages apart is there for. A straggler broadcasts its first
// unit of an epoch under protocol 1. Once upgraded it needs that slot again, and the others need it.
import { messageOf } from "../../protocol/errors.ts";
import { Referee } from "./referee.ts";
import { install, runsProtocol2 } from "./rollout.ts";
import { type Machine, World } from "./world.ts";

const PHASE_MS = 30_000;

async function play(world: World): Promise<void> {
  const referee = new Referee(world);
  const [first, , leaver, straggler] = world.machines as [Machine, Machine, Machine, Machine];
  for (const machine of world.machines) machine.consents = machine !== straggler;
  straggler.straggles = true;
  world.startAll();
  const hasMovedOn = (): boolean =>
    world.machines.every((it) => it === straggler || runsProtocol2(it)) &&
    straggler.validator!.state.journal.epoch === first.validator!.state.journal.epoch;
  await referee.expect(hasMovedOn, PHASE_MS, "the straggler has not begun the next epoch");
  const id = referee.submit([straggler]);
  await referee.run(() => false, 200);
  if (!straggler.validator!.state.currentEpoch?.store.dag.chainLength(straggler.index)) {
    throw new Error("the straggler has signed nothing, so the run shows nothing");
  }
  world.kill(leaver);
  install(world, straggler);
  await referee.expect(() => referee.order.includes(id), PHASE_MS, "no progress");
}

/** Gives the failure, if there is one. */
export async function upgradeLate(seed: number): Promise<string | undefined> {
  const plan = { seed, size: 4, epochRounds: 3 };
  const world = new World({ ...plan, mode: "rbc", keys: "stand-in", protocol: 1 });
  const failure = await play(world).then(() => undefined, messageOf);
  for (const machine of world.machines) world.kill(machine);
  return failure;
}
