// The run in which a validator holds a closing block of protocol 1 that it has not ordered, and the
// seal needs its signature. It must wait with that until it knows what comes next.
import { messageOf } from "../../protocol/errors.ts";
import type { Message } from "../../protocol/wire/messages.ts";
import { messagesIn } from "./forgery.ts";
import { Referee } from "./referee.ts";
import { runsProtocol2 } from "./rollout.ts";
import { type Machine, World } from "./world.ts";

const PHASE_MS = 30_000;

function isLaterUnit(outer: Message): boolean {
  return outer.type === "epoch" && outer.message.type === "unit" &&
    outer.message.unit.header.round > 0;
}

async function play(world: World): Promise<void> {
  const { machines, carrier } = world;
  const referee = new Referee(world);
  const [, , copier, straggler] = machines as [Machine, Machine, Machine, Machine];
  for (const machine of machines) machine.consents = machine !== straggler;
  straggler.straggles = true;
  world.carrier = (from, to, envelope, deliver) => {
    if (to !== copier || !messagesIn(envelope).some(isLaterUnit)) {
      carrier(from, to, envelope, deliver);
    }
  };
  world.startAll();
  await referee.expect(() => copier.validator!.state.log.hasClosed(1), PHASE_MS, "nothing copied");
  await referee.run(() => false, 2000);
  if (machines.some(runsProtocol2)) throw new Error("the epoch was sealed without the copier");
  world.carrier = carrier;
  const areUpgraded = (): boolean => machines.every((it) => it === straggler || runsProtocol2(it));
  await referee.expect(areUpgraded, PHASE_MS, "no upgrade");
}

/** Gives the failure, if there is one. */
export async function copyClosing(seed: number): Promise<string | undefined> {
  const plan = { seed, size: 4, epochRounds: 3 };
  const world = new World({ ...plan, mode: "quick", keys: "stand-in", protocol: 1 });
  const failure = await play(world).then(() => undefined, messageOf);
  for (const machine of world.machines) world.kill(machine);
  return failure;
}
