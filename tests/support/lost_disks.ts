import { markRestored, requestClosing } from "../../actors/store/restoration.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { stage } from "./world.ts";

/** Fails the run if a validator signs two things for one slot. */
export function watched(plan) {
  const it = stage(plan);
  const signed = new Map();
  const note = (slot, what) => {
    if ((signed.get(slot) ?? what) !== what) it.referee.fail(`signed twice: ${slot}`);
    signed.set(slot, what);
  };
  it.tap((message, from) => {
    const { type, unit, instance, step } = message;
    if (type === "unit") {
      const { epoch, creator, round } = unit.header;
      note(`unit ${epoch} ${creator} ${round}`, unit.signature.join());
    } else if (type === "broadcast" && step.type !== "wantSteps" && from.validator) {
      const slot = [step.type, from.validator.state.journal.epoch, from.index, instance.sender];
      note(`${slot} ${instance.slot}`, step.root ?? step.shard.root);
    }
  });
  return it;
}

export function lose(it, machine, disk = new CrashingDisk()) {
  it.referee.amnesiac.add(machine);
  it.world.kill(machine);
  machine.disk = disk;
  markRestored(disk);
}

export function signAgain(it, machine, without = []) {
  it.referee.amnesiac.add(machine);
  it.world.kill(machine);
  requestClosing(machine.disk, without);
  it.world.start(machine);
}

export async function assertAllOrder(it, machines = it.machines) {
  const ids = machines.map((machine) => it.referee.submit([machine]));
  await it.until(() =>
    ids.every((id) => it.referee.order.includes(id)) &&
    machines.every(({ validator }) =>
      validator.status().state === "ordering" && validator.certified === it.referee.order.length
    )
  );
}
