// Liars that work together and own the network. They behave until a round of their choice. From
// there no unit travels unless they carry it, and they make moves at random.
import type { Accidents } from "../accidents.ts";
import { type Forger, messagesIn } from "../forgery.ts";
import type { Referee } from "../referee.ts";
import type { Carrier, Machine } from "../world.ts";
import { Archive, type Face } from "./archive.ts";
import { Moves, until, type Waits } from "./moves.ts";

export interface Plot {
  /** The first round that they take over. */
  readonly round: number;
  readonly moves: readonly ("perform" | "confess" | "boast")[];
  /** Whether the units that they forge are as large as units can be. */
  readonly full: boolean;
  /** Whether their honest code runs again afterwards. If not, every honest validator is needed. */
  readonly returns: boolean;
}

export class Cabal {
  done = false;
  /** The epoch whose units it holds back, while it does. */
  #epoch: number | undefined;

  constructor(
    readonly referee: Referee,
    readonly accidents: Accidents,
    readonly liars: readonly Forger[],
    readonly plot: Plot,
  ) {}

  around(carrier: Carrier): Carrier {
    return (from, to, envelope, deliver) => {
      const held = this.#epoch !== undefined &&
        messagesIn(envelope).some((outer) =>
          outer.type === "epoch" && outer.epoch === this.#epoch && outer.message.type === "unit" &&
          outer.message.unit.header.round >= this.plot.round
        );
      if (!held) carrier(from, to, envelope, deliver);
    };
  }

  start(): void {
    const waits = this.#play();
    const step = (): void => {
      const next = waits.next();
      if (next.done) this.done = true;
      else this.referee.world.clock.setTimeout(step, next.value);
    };
    step();
  }

  *#play(): Waits {
    const { liars, plot } = this;
    const { world } = this.referee;
    const { random, honest } = world;
    const leader = liars[0]!.machine;
    yield* until(() => (leader.validator?.state.currentEpoch?.epoch ?? 0) > 0, 10_000);
    const currentEpoch = leader.validator?.state.currentEpoch;
    if (!currentEpoch) return;
    this.#epoch = currentEpoch.epoch + (currentEpoch.store.dag.height < plot.round ? 0 : 1);
    const archive = new Archive(world, this.#epoch);
    yield* this.#approach(archive);
    for (const { machine } of liars) world.kill(machine);

    const moves = new Moves(archive, liars, this.accidents);
    let face: Face | undefined;
    for (const move of plot.moves) {
      if (move !== "boast" && (!face || random.chance(0.75))) face = this.#drawFace(move, !face);
      yield* move === "boast" ? moves.boast() : moves[move](face!);
      if (honest.every((machine) => !archive.epochOf(machine))) break;
    }
    this.#epoch = undefined;
    if (plot.returns) { for (const { machine } of liars) world.start(machine); }
  }

  /** Gives the committee work until every honest validator stands at the plot's round. */
  *#approach(archive: Archive): Waits {
    const { world } = this.referee;
    const isThere = (machine: Machine): boolean =>
      (machine.validator?.state.journal.epoch ?? 0) > archive.epoch ||
      (archive.epochOf(machine)?.store.dag.chainLength(machine.index) ?? 0) > this.plot.round;
    for (let tries = 0; tries < 200 && !world.honest.every(isThere); tries++) {
      const machine = world.random.pick(world.honest);
      if (machine.validator?.state.pool.empty) this.referee.submit([machine]);
      yield* until(() => world.honest.every(isThere), 40);
    }
  }

  /** A liar with one chain is never banned, so it can carry the others' forks into honest units. */
  #drawFace(move: "perform" | "confess", isFirst: boolean): Face {
    const { liars, plot: { round, full } } = this;
    const { random } = this.referee.world;
    const makers = isFirst || random.chance(0.7) ? liars : [random.pick(liars)];
    const fromBelow = move === "confess" && (full || random.chance(0.25));
    return {
      chains: new Map(makers.map((liar) => [liar, []])),
      firstRound: fromBelow ? random.pick([0, random.below(round + 1)]) : round,
      full,
    };
  }
}
