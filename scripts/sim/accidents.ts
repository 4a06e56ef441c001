// What happens to honest validators.
import { storedBlockCodec } from "../../actors/store/blocks_file.ts";
import { File } from "../../actors/store/file.ts";
import { Frames } from "../../actors/store/frames.ts";
import { PiecedDisk, wholeNameOf } from "../../actors/store/pieces.ts";
import { markRestored } from "../../actors/store/restoration.ts";
import type { Committee } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { isNewer, NOTHING_SIGNED, type Stamp, stampOf } from "../../protocol/wire/stamp.ts";
import { type CrashingDisk, PowerCut } from "./crashing_disk.ts";
import type { Referee } from "./referee.ts";
import type { Carrier, Machine } from "./world.ts";

/** About as many as a usual burst makes, and the longest: the one that ends an epoch. */
const BURST_WRITES = [4, 4, 16];
const START_WRITES = 8;

export interface Backup {
  readonly disk: CrashingDisk;
  /** What its validator had signed, if that was running. */
  readonly stamp: Stamp | undefined;
  /** The home's, where that goes back too. */
  readonly committee?: Committee;
}

export function backupOf({ disk, validator }: Machine): Backup {
  return { disk: disk.copy(), stamp: validator?.state.journal.stamp };
}

export class Accidents {
  /** While it is set, messages pass only within a side. */
  #side: Set<number> | undefined;
  readonly #unheard = new Set<Machine>();
  /** The deliveries that are kept from each validator that lags. */
  readonly #kept = new Map<Machine, (() => void)[]>();
  /** The only peers that these validators reach. */
  readonly #isolated = new Map<Machine, readonly Machine[]>();
  readonly #spared = new Set<Machine>();
  #over = false;

  constructor(readonly referee: Referee) {
    referee.onHalt = (machine, error) => this.#followAdvice(machine, error);
  }

  /** Lets the accidents of the network act on a carrier. */
  around(carrier: Carrier): Carrier {
    return (from, to, envelope, deliver) => {
      if (this.#unheard.has(from)) return;
      if (this.#isolated.get(from)?.includes(to) === false) return;
      if (this.#isolated.get(to)?.includes(from) === false) return;
      if (this.#side && this.#side.has(from.index) !== this.#side.has(to.index)) return;
      carrier(from, to, envelope, () => void (this.#kept.get(to)?.push(deliver) ?? deliver()));
    };
  }

  partition(durationMs: number): void {
    const { machines, random, clock } = this.referee.world;
    this.#side = new Set(machines.filter(() => random.chance(0.4)).map(({ index }) => index));
    clock.setTimeout(() => this.#side = undefined, durationMs);
  }

  /** It reaches only these peers, or else all again. */
  isolate(machine: Machine, peers: readonly Machine[] | undefined): void {
    if (peers) this.#isolated.set(machine, peers);
    else this.#isolated.delete(machine);
  }

  /** It hears everyone and nobody hears it, until the accidents end. */
  mute(machine: Machine): void {
    this.#unheard.add(machine);
  }

  /** It hears nothing and then all at once, so that it makes several units in one burst. */
  lag(machine: Machine, durationMs: number): void {
    const { clock, random } = this.referee.world;
    if (this.#kept.has(machine)) return;
    this.#kept.set(machine, []);
    clock.setTimeout(() => {
      const kept = this.#kept.get(machine)!;
      this.#kept.delete(machine);
      if (random.chance(0.5)) this.crash(machine, random.between(0, durationMs), 1);
      for (const deliver of kept) deliver();
    }, durationMs);
  }

  /** It dies at one of its next writes, or after `withinMs` anyway. Half the time the power fails. */
  crash(machine: Machine, downMs: number, withinMs: number, atWrite?: number): void {
    const { world } = this.referee;
    const { validator, disk } = machine;
    if (!validator || this.#over) return;
    const atFlush = disk.countsOnlyFlushes = atWrite === undefined && world.random.chance(0.35);
    disk.writesLeft = atWrite ?? world.random.below(atFlush ? 2 : world.random.pick(BURST_WRITES));
    disk.tornShare = !atFlush && world.random.chance(0.3) ? world.random.between(0, 1) : 0;
    world.clock.setTimeout(() => {
      if (machine.validator === validator) this.#die(machine, downMs);
    }, withinMs);
  }

  /** Takes a backup now, and later goes back to it, or to an empty disk. */
  restore(machine: Machine, afterMs: number, wipe: boolean): void {
    const backup = backupOf(machine);
    if (wipe) backup.disk.files.clear();
    this.referee.world.clock.setTimeout(() => this.goBack(machine, backup), afterMs);
  }

  /** Gives whether it did. It does not where that could make the validator fork. */
  goBack(machine: Machine, { disk: backup, stamp, committee }: Backup): boolean {
    const { world, amnesiac } = this.referee;
    if (this.#over || !machine.validator || !stamp) return false;
    const last = machine.validator.state.journal.stamp;
    const { numbers, f } = world.committeeIn(last.epoch);
    // Recall waits for all but f peers, so it is sure to learn only what f+1 honest ones saw.
    const witnesses = world.honest.filter(({ index, validator }) => {
      const proof = validator?.state.journal.stampProofs.get(machine.index);
      return numbers.includes(index) && proof && !validator?.state.closed &&
        isNewer(stampOf(proof), stamp);
    });
    const isNewcomer = machine.index >= world.committee.size && !isNewer(last, NOTHING_SIGNED);
    if (witnesses.length <= f && !isNewcomer) return false;
    for (const { validator, disk } of witnesses) {
      disk.writesLeft = Infinity;
      validator!.state.journal.write();
      disk.writeBack();
    }
    amnesiac.add(machine);
    world.kill(machine);
    machine.disk = backup;
    machine.committee = committee ?? machine.committee;
    // The host tells an empty folder or a copy, but not a snapshot of the whole device.
    if (backup.files.size === 0 || world.random.chance(0.5)) markRestored(backup);
    this.#restart(machine, world.random.between(0, 500));
    return true;
  }

  /** Flips bits in what it had flushed, while it is down. That counts against f. */
  rot(machine: Machine, downMs: number): void {
    const { world, amnesiac, sabotaged } = this.referee;
    const { random } = world;
    const { disk, validator } = machine;
    if (this.#over || !validator || validator.state.closed) return;
    amnesiac.add(machine);
    sabotaged.add(machine);
    world.kill(machine);
    // Damage can restart its actors, which a straggler's bends do not outlive.
    machine.straggles = false;
    const blocks = new Frames(
      new File(new PiecedDisk(disk), "log.blocks"),
      world.committee.crypto,
      storedBlockCodec,
    );
    let intact = [...blocks.scan(validator.state.log.base?.offset)];
    const any = (): string => random.pick(disk.list());
    const journal = `journal.${validator.state.journal.epoch}`;
    // An old block is read at start only if the index has to be built again.
    const index = random.pick(["log.mark", "log.index", "log.tree", "log.ids"]);
    const names = random.pick([[any()], [any(), any()], [journal], ["log.blocks", index]]);
    for (const whole of names) {
      const pieces = disk.list().filter((it) => wholeNameOf(it) === whole);
      const name = pieces.length > 1 ? random.pick(pieces) : pieces[0] ?? whole;
      const file = disk.files.get(name);
      if (!file?.flushed) continue;
      // The last record is the one that a torn write would look like.
      const back = random.below(random.pick([file.flushed, Math.min(file.flushed, 100)]));
      const at = file.flushed - 1 - back;
      file.buffer[at]! ^= 1 << random.below(8);
      if (wholeNameOf(name) === "log.blocks") {
        const flipped = at + Number(name.split(".")[2] ?? 0);
        intact = intact.filter(({ offset, end }) => flipped < offset || flipped >= end);
      }
    }
    this.referee.durability.noteRot(disk, intact.at(-1)?.end ?? 0);
    disk.writeBack();
    this.#restart(machine, downMs);
  }

  /** Makes one of a validator's actors throw, for its supervisor to deal with. */
  failActor(machine: Machine): void {
    const state = machine.validator?.state;
    if (!state || machine.straggles || machine.validator!.counters.restarts >= 3) return;
    this.referee.sabotaged.add(machine);
    const poison = (type: string): never =>
      new Proxy({ type }, {
        get(event, key): unknown {
          if (key === "type") return event.type;
          throw new Error("the simulator broke this actor");
        },
      }) as never;
    this.referee.world.random.pick([
      () => state.mail.post("link", poison("envelope")),
      () => state.mail.post("ledger", poison("batch")),
      () => state.currentEpoch?.mail.post("builder", poison("unit")),
      () => state.currentEpoch?.mail.post("repair", poison("summary")),
    ])();
  }

  /** Its clock jumps, by anything from milliseconds to a year, and stays there. */
  setClock(machine: Machine): void {
    const { random } = this.referee.world;
    machine.skewMs = random.between(-1, 1) * random.pick([0, 50, 5000, 3.6e6, 3e10]);
  }

  /** It is about to be stopped for good. */
  spare(machine: Machine): void {
    this.#spared.add(machine);
  }

  /** From here on nothing more goes wrong. */
  end(): void {
    this.#over = true;
    this.#side = undefined;
    this.#unheard.clear();
  }

  /** Rot below the cut cannot be mended, and the operator does as the halt says. */
  #followAdvice(machine: Machine, error: unknown): boolean {
    const { world, amnesiac, sabotaged, durability } = this.referee;
    const { disk } = machine;
    const hasRotted = amnesiac.has(machine) && sabotaged.has(machine);
    if (!hasRotted || !messageOf(error).includes("Move the files data/log.* away")) return false;
    world.kill(machine);
    for (const name of disk.list()) if (name.startsWith("log.")) disk.files.delete(name);
    disk.writeBack();
    durability.noteRot(disk, 0);
    this.#restart(machine, 0);
    return true;
  }

  #die(machine: Machine, downMs: number): void {
    const { world } = this.referee;
    world.kill(machine);
    if (world.random.chance(0.5)) machine.disk.losePower(world.random);
    this.#restart(machine, downMs);
  }

  /** One start in four dies too, while it mends its files or soon after. */
  #restart(machine: Machine, afterMs: number): void {
    const { world } = this.referee;
    const { random, clock } = world;
    clock.setTimeout(() => {
      if (machine.validator || this.#spared.has(machine)) return;
      const doomed = !this.#over && random.chance(0.25);
      try {
        world.start(machine, doomed ? random.below(START_WRITES) : Infinity);
        if (doomed) this.crash(machine, random.between(0, 20), random.pick([0, 5, 50]));
      } catch (error) {
        if ((error as Error).cause instanceof PowerCut) this.#die(machine, 0);
        else if (!this.#followAdvice(machine, error)) {
          this.referee.fail(`validator ${machine.index} cannot start: ${messageOf(error)}`);
        }
      }
    }, afterMs);
  }
}
