// The run that QuickAleph's wait for round r+3 is there for. One validator sees the default creator's
// unit decided 1 at round r+2. The others then find a fork of it with a lower hash, and decide that 1.
import { NO_BYTES } from "../../protocol/bytes.ts";
import { byHash } from "../../protocol/dag/dag.ts";
import { createUnit, trustUnit, type UncheckedUnit } from "../../protocol/dag/unit.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { EpochMessage } from "../../protocol/wire/messages.ts";
import { Forger, messagesIn } from "./forgery.ts";
import { Referee } from "./referee.ts";
import { type Machine, World } from "./world.ts";

const [FORKER, EARLY] = [0, 1];
const PHASE_MS = 10_000;

async function play(world: World): Promise<void> {
  const { committee, machines, carrier } = world;
  const referee = new Referee(world);
  const forger = new Forger(world, machines[FORKER]!);
  const allow = (passes: (message: EpochMessage, from: number, to: number) => boolean): void => {
    world.carrier = (from, to, envelope, deliver) => {
      const all = messagesIn(envelope).every((it) =>
        it.type !== "epoch" || passes(it.message, from.index, to.index)
      );
      if (all || !from.honest) carrier(from, to, envelope, deliver);
    };
  };
  const show = (to: Machine, unit: UncheckedUnit): void =>
    forger.say(to, {
      type: "epoch",
      protocol: committee.protocol,
      epoch: 1,
      message: { type: "unit", unit, parents: undefined, delivery: undefined },
    });
  const draft = { epoch: 1, round: 0, parents: [], share: undefined, payload: NO_BYTES };
  const base = createUnit(committee, forger.signer, draft);
  const [lower, higher] = [1, 2].map((i) => trustUnit(committee, forger.variant(base, i))).sort(
    byHash,
  );

  // Everyone builds round 1 on one variant, and hears of no other.
  allow((message) =>
    message.type === "unit" && message.unit.header.round === 0 &&
    message.unit.header.creator !== FORKER
  );
  for (const machine of world.honest) {
    world.start(machine);
    show(machine, machine.index < 5 ? higher! : lower!);
  }
  await referee.run(() => false, PHASE_MS);

  // One validator alone gets a quorum of round 1 on the higher variant.
  const early = machines[EARLY]!;
  const parents = early.validator!.state.currentEpoch!.store.dag.round(0).toSorted((a, b) =>
    a.creator - b.creator
  );
  show(early, createUnit(committee, forger.signer, { ...draft, round: 1, parents }));
  allow((message, from, to) =>
    (to === EARLY && from < 5) || (from === EARLY && to < 5 && message.type === "summary")
  );
  await referee.run(() => false, PHASE_MS);

  allow((_message, from, to) => from !== EARLY && to !== EARLY);
  referee.submit([machines[2]!]);
  await referee.run(() => false, PHASE_MS);
  allow(() => true);
  await referee.settle();
  const { heads } = early.validator!.state.currentEpoch!.voting.ordering;
  await referee.run(() => heads.length > 0, PHASE_MS);
  if (heads[0]?.hash !== lower!.hash) {
    throw new Error("the lower variant did not become the head, so the run shows nothing");
  }
}

/** Gives the failure, if there is one. */
export async function hideFork(seed: number): Promise<string | undefined> {
  const world = new World({ seed, size: 7, mode: "quick", keys: "stand-in" });
  const failure = await play(world).then(() => undefined, messageOf);
  for (const machine of world.machines) world.kill(machine);
  return failure;
}
