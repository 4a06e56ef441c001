// The people who change a simulated committee.
import type { RunningValidator } from "../../actors/start.ts";
import { range } from "../../protocol/bytes.ts";
import { type Change, changeHash } from "../../protocol/change/change.ts";
import type { Note } from "../../protocol/change/note.ts";
import {
  type Amendments,
  approvalOf,
  cancellationOf,
  proposeChange,
} from "../../protocol/change/proposal.ts";
import type { Standing } from "../../protocol/change/standing.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import type { Referee } from "./referee.ts";
import type { Machine } from "./world.ts";

/** As often as the command hands its note in again. */
const RETRY_MS = 500;

export interface ChangePlan extends Omit<Amendments, "added"> {
  /** How many validators to add. */
  readonly add?: number;
  /** How many of them, the last, have only their keys for now. */
  readonly absent?: number;
}

/** A change with the machines that it adds. They have the numbers that it will give them. */
export interface Proposed {
  readonly change: Change;
  readonly newcomers: readonly Machine[];
  readonly absentees: readonly Pick<Machine, "index" | "keys">[];
}

export class Operators {
  constructor(readonly referee: Referee, readonly limitMs: number = 300_000) {}

  /** The honest validator that has come furthest. */
  get #informant(): RunningValidator {
    const running = this.referee.world.honest.flatMap(({ validator }) => validator ?? []);
    return running.reduce((a, b) =>
      b.state.store.flushed.blocks > a.state.store.flushed.blocks ? b : a
    );
  }

  /** It starts none of the newcomers. */
  propose({ add = 0, absent = 0, ...amendments }: ChangePlan): Proposed {
    const { world } = this.referee;
    const [committee, { standing }] = [world.newest, this.#informant];
    const first = Math.max(standing.nextNumber, world.committee.size);
    const all = range(add).map((i) => ({ index: first + i, keys: world.newKeys() }));
    const newcomers = all.slice(0, add - absent)
      .map(({ index, keys }) => world.addMachine(index, committee, keys));
    const added = all.map(({ keys }) => ({ ...world.publicKeysOf(keys), nats: "" }));
    const change = proposeChange(committee, standing.begun, { ...amendments, added });
    return { change, newcomers, absentees: all.slice(add - absent) };
  }

  /** Each operator asks again until its slot shows the approval, or a change has begun. */
  approve(change: Change, machines: readonly Machine[]): void {
    const { clock, committee } = this.referee.world;
    const hash = changeHash(committee, change);
    this.#insist(machines, (standing, signer) => {
      const own = standing.approvals.find(({ author }) => author === signer.index);
      if (standing.begun > change.begun || own?.change === hash) return undefined;
      return approvalOf(committee, standing, signer, change, clock.nowMs());
    });
  }

  cancel(change: Change, machines: readonly Machine[]): void {
    const { committee } = this.referee.world;
    const hash = changeHash(committee, change);
    this.#insist(machines, ({ begun, underway }, signer) => {
      const isDone = underway?.hash !== hash || underway.cancelledBy.includes(signer.index);
      return begun > change.begun && isDone ? undefined : cancellationOf(committee, signer, hash);
    });
  }

  /** A whole change, approved by all honest members that run. It ends once the new ones that run order. */
  async change(plan: ChangePlan): Promise<Proposed> {
    const { referee, referee: { world } } = this;
    const proposed = this.propose(plan);
    for (const machine of proposed.newcomers) world.start(machine);
    this.approve(proposed.change, world.honest.filter((it) => it.validator?.role === "member"));
    await this.awaitHandover(proposed.change);
    await referee.expect(() => this.#areAllBack, this.limitMs, "the new committee does not order");
    return proposed;
  }

  awaitHandover({ ordinal }: Change): Promise<void> {
    const { referee } = this;
    const hasSeen = ({ validator }: Machine): boolean =>
      !validator || validator.committee.ordinal > ordinal;
    return referee.expect(() => referee.world.active.every(hasSeen), this.limitMs, "no handover");
  }

  get #areAllBack(): boolean {
    return this.referee.world.active.every(({ validator }) =>
      !validator || validator.role === "retired" ||
      validator.state.currentEpoch?.committee.ordinal === validator.committee.ordinal
    );
  }

  #insist(
    machines: readonly Machine[],
    noteOf: (standing: Standing, signer: Signer) => Note | undefined,
  ): void {
    const { clock, committee } = this.referee.world;
    for (const machine of machines) {
      const signer = signerOf(committee, machine.index, machine.keys);
      const ask = (): void => {
        const { validator } = machine;
        if (validator && !validator.state.closed) {
          const note = noteOf(validator.standing, signer);
          if (!note) return;
          validator.handIn(note);
        }
        clock.setTimeout(ask, RETRY_MS);
      };
      ask();
    }
  }
}
