// Does for a local network what its operators would do to change the committee.
import { join } from "node:path";
import { range } from "../../protocol/bytes.ts";
import type { Change } from "../../protocol/change/change.ts";
import type { Amendments } from "../../protocol/change/proposal.ts";
import { type Committee, type Member, rankOf } from "../../protocol/committee.ts";
import { pause, scoped } from "../../transport/timing/pause.ts";
import { Operator } from "../change/operator.ts";
import { readMember } from "../home/committee_file.ts";
import { findIdentity, type Home, MEMBER_FILE } from "../home/home.ts";
import { anyStatusOf } from "../http/requests.ts";

const POLL_MS = 50;

export interface LocalChangePlan extends Omit<Amendments, "added"> {
  /** How many validators to add. */
  readonly add?: number;
}

/** As much of a `LocalNetwork` as a change needs. */
export interface Site {
  readonly committee: Committee;
  readonly homes: readonly number[];
  readonly urls: readonly string[];
  readHome(index: number): Home;
  /** Makes a home, and a server if each validator has its own, unless an earlier attempt has. */
  provide(index: number, hasFeed: boolean): Promise<void>;
  isRunning(index: number): boolean;
  start(index: number): Promise<void>;
  stop(index: number): Promise<void>;
}

/** One for each member that runs. It throws if those are too few. */
function operatorsOf(
  site: Site,
  homes: ReadonlyMap<number, Home>,
  least: number,
  signal: AbortSignal,
): Operator[] {
  const running = [...homes].filter(([index]) => site.isRunning(index));
  if (running.length >= least) return running.map(([, home]) => new Operator(home, { signal }));
  throw new Error(`a change needs ${least} of the members to run, and ${running.length} do`);
}

export class LocalChange {
  /** Proposes it, and starts the newcomers. They wait as `joining`. */
  static async prepare(
    site: Site,
    { add = 0, ...asked }: LocalChangePlan,
    signal: AbortSignal,
  ): Promise<LocalChange> {
    const { committee } = site;
    const members = site.homes.flatMap((index) => {
      const home = site.readHome(index);
      const number = findIdentity(home)?.index ?? -1;
      return rankOf(committee, number) < 0 ? [] : [{ index, number, home }];
    });
    const homes = new Map(members.map(({ index, home }) => [index, home]));
    const proposer = operatorsOf(site, homes, committee.quorum, signal)[0]!;
    const situation = await proposer.look();
    const leavers = members.filter(({ number }) => asked.removed?.includes(number));
    const newcomers = range(add).map((i) => situation.standing.nextNumber + i);
    // So that most mistakes leave no home behind.
    if (add === 0 || leavers.length < committee.size) proposer.propose(situation, asked);
    const added: Member[] = [];
    for (const [i, index] of newcomers.entries()) {
      await site.provide(index, i === 0 && leavers.some(({ home }) => home.config.feed));
      added.push(readMember(join(site.readHome(index).dir, MEMBER_FILE)));
    }
    const change = proposer.propose(situation, { ...asked, added });
    await Promise.all(newcomers.map((index) => site.start(index)));
    const leaving = leavers.map(({ index }) => index);
    return new LocalChange(site, change, homes, newcomers, leaving, signal);
  }

  private constructor(
    readonly site: Site,
    readonly change: Change,
    /** The members' homes. */
    readonly homes: ReadonlyMap<number, Home>,
    readonly newcomers: readonly number[],
    readonly leavers: readonly number[],
    readonly signal: AbortSignal,
  ) {}

  /** Resolves once the newcomers order. It rejects if the change is cancelled, or one of them ends. */
  async carryOut(): Promise<void> {
    const { site, change, homes, signal } = this;
    for (const index of this.newcomers) await this.#until(index, () => true);
    await this.#approve();
    while (site.committee.ordinal === change.ordinal) {
      const { committee, standing } = await operatorsOf(site, homes, 1, signal)[0]!.look();
      if (committee.ordinal > change.ordinal) break;
      if (!standing.underway) throw new Error("the change has been cancelled");
      this.newcomers.forEach((index) => this.#checkRuns(index));
      await pause(POLL_MS, this.signal);
    }
    for (const index of this.newcomers) await this.#until(index, (state) => state === "ordering");
  }

  /** Stops each that has left, once that is safe. */
  async retire(): Promise<void> {
    for (const index of this.leavers.filter((index) => this.site.isRunning(index))) {
      await this.#until(index, (state) => state === "retired");
      await this.site.stop(index);
    }
  }

  /** Until it has begun. One member that fails meanwhile need not keep it from that. */
  #approve(): Promise<void> {
    const { site, change, homes } = this;
    return scoped(this.signal, async ({ signal }) => {
      const operators = operatorsOf(site, homes, site.committee.quorum, signal);
      const approvals = operators.map((operator) => operator.approve(change));
      const begun = new Promise<undefined>((resolve) => {
        for (const approval of approvals) {
          approval.then(
            ({ standing }) => standing.begun > change.begun && resolve(undefined),
            () => {},
          );
        }
      });
      const outcomes = await Promise.race([begun, Promise.allSettled(approvals)]);
      const failure = outcomes?.find((it) => it.status === "rejected");
      if (failure) throw failure.reason;
    });
  }

  #checkRuns(index: number): void {
    this.signal.throwIfAborted();
    if (!this.site.isRunning(index)) throw new Error(`validator ${index} has stopped`);
  }

  async #until(index: number, test: (state: string) => boolean): Promise<void> {
    for (;; await pause(POLL_MS, this.signal)) {
      this.#checkRuns(index);
      const status = await anyStatusOf(this.site.urls[index]!).catch(() => undefined);
      if (status && test(status.state)) return;
    }
  }
}
