// The committee changes, once or several times, among liars, bad weather and accidents.
//
// Liars, newcomers who never come, sleepers and lost disks all count as faults. No committee, present
// or proposed, has more than its f. What a step asks for beyond that is left out.
import type { Retention } from "../../../actors/store/retention.ts";
import { range } from "../../../protocol/bytes.ts";
import type { Change } from "../../../protocol/change/change.ts";
import type { Amendments } from "../../../protocol/change/proposal.ts";
import { ordinalOf, type Standing } from "../../../protocol/change/standing.ts";
import { faultsTolerated, formerSeatsOf, MAX_VALIDATORS } from "../../../protocol/committee.ts";
import { Accidents } from "../accidents.ts";
import { Forger } from "../forgery.ts";
import { hostileScheduler } from "../hostile_scheduler.ts";
import { type LieName, LIES } from "../liars.ts";
import { Operators } from "../operators.ts";
import type { Referee } from "../referee.ts";
import { signOn } from "../retired_keys.ts";
import { expectRest } from "../rollout.ts";
import { arm, momentOf, type Strike } from "../strikes.ts";
import { carrierIn, type Weather } from "../weather.ts";
import type { Carrier, Machine, World } from "../world.ts";

const LIMIT_MS = 120_000;
/** About as many as a change takes. */
const CHANGE_DELAYS = 40;

export interface Step {
  readonly rules: Pick<Amendments, "mode" | "epochRounds" | "epochBytes">;
  /** The new committee's, and how many of the present members are to stay in it. */
  readonly size: number;
  readonly kept: number;
  /** Too few newcomers come to one that is `stuck`. In a `race`, operators cancel one that is not. */
  readonly course: "handover" | "stuck" | "race";
  /** Each newcomer that lies, with its lies. */
  readonly liars: readonly (readonly LieName[])[];
  /** How many newcomers never come. */
  readonly absent: number;
  /** Whether a member hears nothing until the network is next left to settle. */
  readonly sleeper: boolean;
  readonly strikes: readonly Strike[];
  readonly partitions: number;
  readonly crashes: number;
  readonly transactions: number;
  /** What follows it: the next step at once, or a rest in which those who left run, stop or turn liars. */
  readonly then: "hurry" | "run on" | "stop" | "sign on";
}

export interface Changes {
  readonly kind: "change";
  readonly weather: Weather;
  readonly hostile: boolean;
  /** The first committee's. */
  readonly liars: readonly (readonly LieName[])[];
  readonly retention: Retention | undefined;
  /** Ordered before the first step. Without any, it comes as soon as the network takes notes. */
  readonly history: number;
  readonly steps: readonly Step[];
  /** Whether honest dealers are slow, so that liars' boxes come first. */
  readonly slowDealers: boolean;
}

/** One whose power has been cut may show what its disk does not hold. */
function standingOf({ validator }: Machine): Standing | undefined {
  return validator?.state.closed === false ? validator.standing : undefined;
}

class Play {
  readonly world: World;
  readonly accidents: Accidents;
  readonly operators: Operators;
  readonly forgers: Forger[] = [];
  /** Honest validators that count as faults until the network has settled. */
  readonly unsound: Set<Machine> = new Set();
  /** Those that have retired, and run no more. */
  readonly stopped: Set<Machine> = new Set();
  /** What ends the troubles since the last rest. */
  readonly undo: (() => void)[] = [];
  readonly changeMs: number;
  inWeather: Carrier;

  constructor(readonly plan: Changes, readonly referee: Referee) {
    const { weather, hostile } = plan;
    const world = this.world = referee.world;
    this.accidents = new Accidents(referee);
    this.operators = new Operators(referee, LIMIT_MS);
    this.inWeather = carrierIn(world, weather);
    const carrier: Carrier = (...envelope) => this.inWeather(...envelope);
    world.carrier = this.accidents.around(hostile ? hostileScheduler(world, carrier) : carrier);
    const troubleMs = (hostile ? 30 : 0) + 400 * weather.loss;
    this.changeMs = CHANGE_DELAYS * (weather.delayMs * (1 + weather.jitter) / 2 + 2 + troubleMs);
  }

  async run(): Promise<void> {
    const { plan, world, referee } = this;
    const { random, machines } = world;
    for (const machine of machines) machine.consents = machine.hasLeftFirstRelease = true;
    this.#equip(random.shuffled(machines), plan.liars);
    world.onStart.push(({ honest }, { state: { keyring } }) => {
      if (!honest || !plan.slowDealers) return;
      const deal = keyring.dealShare.bind(keyring);
      keyring.dealShare = async (roster) =>
        (await Promise.all([deal(roster), world.clock.sleep(this.changeMs / 4)]))[0];
    });
    world.startAll();
    for (let left = plan.history; left > 0; left -= 4) {
      for (const _ of range(Math.min(4, left))) referee.submit([random.pick(world.members)]);
      await referee.expect(referee.backlog(), LIMIT_MS, "no progress");
    }
    for (const step of plan.steps) {
      await this.#take(step);
      if (step.then !== "hurry") await this.#rest(step.then);
    }

    this.accidents.end();
    this.inWeather = carrierIn(world, { ...plan.weather, loss: Math.min(plan.weather.loss, 0.01) });
    for (const forger of this.forgers) forger.resting = true;
    await this.#rest("run on");
    // Every honest member must be back at work, not merely hold the log.
    for (const machine of world.members) referee.submit([machine]);
    await referee.settle(LIMIT_MS);
    await referee.settleShares(LIMIT_MS);
    if (this.forgers.length === 0) await expectRest(referee);
  }

  /** Before they start. */
  #equip(machines: readonly Machine[], liars: Step["liars"]): void {
    for (const machine of machines) machine.retention = this.plan.retention;
    liars.slice(0, machines.length).forEach((lies, i) => {
      const forger = new Forger(this.world, machines[i]!);
      this.forgers.push(forger);
      for (const lie of lies) LIES[lie](forger);
    });
  }

  #isFaulty(number: number): boolean {
    const machine = this.world.machineOf(number);
    return !machine?.honest || this.unsound.has(machine);
  }

  #spareIn(numbers: readonly number[]): number {
    return faultsTolerated(numbers.length) - numbers.filter((it) => this.#isFaulty(it)).length;
  }

  #sometime(count: number, act: () => void): void {
    const { clock, random } = this.world;
    for (const _ of range(count)) {
      const timer = clock.setTimeout(act, random.between(0, this.changeMs));
      this.undo.push(() => clock.clearTimeout(timer));
    }
  }

  async #take(step: Step): Promise<void> {
    const { world, operators, referee } = this;
    const { random, members, newest: { numbers, ordinal } } = world;
    const f = faultsTolerated(step.size);
    const isStuck = step.course === "stuck";
    // A stuck one has fewer than q′ members that run, liars included.
    const most = Math.min(step.kept, isStuck ? step.size - f - 1 : step.size);
    let spare = f;
    const kept: number[] = [];
    for (const number of random.shuffled(numbers)) {
      if (kept.length === most || (this.#isFaulty(number) && spare === 0)) continue;
      if (this.#isFaulty(number)) spare--;
      kept.push(number);
    }
    const add = step.size - kept.length;
    const liars = step.liars.slice(0, Math.min(spare, add));
    const absent = !isStuck
      ? Math.min(step.absent, Math.min(spare, add) - liars.length)
      : step.size === MAX_VALIDATORS
      ? add
      : f + 1;
    const removed = numbers.filter((number) => !kept.includes(number));
    const { change, newcomers, absentees } = operators
      .propose({ ...step.rules, add, absent, removed });
    const before = world.machines.length;
    this.#equip(random.shuffled(newcomers), liars);
    const twins = world.machines.slice(before);
    const proposed = [...kept, ...[...newcomers, ...absentees].map(({ index }) => index)];

    this.#trouble(step, [numbers, proposed], ordinal);
    const later = (act: () => void): unknown =>
      world.clock.setTimeout(act, random.pick([0, 0, 0.2, 1]) * random.between(0, this.changeMs));
    let unstarted = newcomers.length + twins.length;
    for (const machine of [...newcomers, ...twins]) {
      later(() => (world.start(machine), unstarted--));
    }
    for (const machine of members) later(() => operators.approve(change, [machine]));

    const hasBegun = (machine: Machine): boolean =>
      (standingOf(machine)?.begun ?? 0) > change.begun;
    await referee.expect(() => members.some(hasBegun), LIMIT_MS, "the change does not begin");
    if (step.course !== "handover") await this.#cancel(step, change, members);
    const hasEnded = (machine: Machine): boolean => {
      const standing = standingOf(machine);
      if (!standing || !hasBegun(machine) || standing.underway) return false;
      const after = ordinalOf(standing);
      return after > ordinal ? machine.committee.ordinal === after : step.course !== "handover";
    };
    await referee.expect(
      () => unstarted === 0 && world.honest.some(hasEnded),
      LIMIT_MS,
      "no handover",
    );
    if (isStuck && world.newest.ordinal > ordinal) throw new Error("too few took a handover");
  }

  async #cancel({ course }: Step, change: Change, members: readonly Machine[]): Promise<void> {
    const { world: { random }, referee } = this;
    await referee.run(() => false, random.pick([0, 0.2, 0.5]) * random.between(0, this.changeMs));
    if (course === "stuck") {
      const sound = members.filter((it) => !this.unsound.has(it));
      const id = referee.submit([random.pick(sound)]);
      await referee.expect(() => referee.order.includes(id), LIMIT_MS, "no progress while stuck");
      if (this.forgers.length + this.unsound.size === 0) await expectRest(referee);
    }
    this.operators.cancel(change, members);
  }

  #trouble(step: Step, committees: readonly [readonly number[], number[]], ordinal: number): void {
    const { world, accidents, referee, unsound, undo } = this;
    const { random } = world;
    const [present, proposed] = committees;
    const among = (numbers: readonly number[]): Machine[] =>
      world.honest.filter(({ index }) => numbers.includes(index));
    const cast = {
      stayer: among(present.filter((it) => proposed.includes(it))),
      newcomer: among(proposed.filter((it) => !present.includes(it))),
      leaver: among(present.filter((it) => !proposed.includes(it))),
    };
    const everyone = Object.values(cast).flat();
    const mayFail = ({ index }: Machine): boolean =>
      !this.#isFaulty(index) &&
      committees.every((it) => !it.includes(index) || this.#spareIn(it) > 0);

    const sleeper = step.sleeper && random.pick(among(present).filter(mayFail));
    if (sleeper) {
      unsound.add(sleeper);
      accidents.isolate(sleeper, []);
      undo.push(() => accidents.isolate(sleeper, undefined));
    }
    for (const strike of step.strikes) {
      const isCrash = strike.harm === "crash" || strike.harm === "failing actor";
      // Where f is 0, a damaged journal stops its validator.
      if (strike.harm === "rot" && committees.some(({ length }) => length < 4)) continue;
      const suited = cast[strike.victim].length > 0 ? cast[strike.victim] : everyone;
      const victim = random.pick(suited.filter((it) => isCrash || mayFail(it)));
      if (!victim) continue;
      if (!isCrash) unsound.add(victim);
      undo.push(arm(accidents, victim, strike, ordinal));
    }
    const spanMs = (): number => random.between(0, this.changeMs) * random.pick([0.1, 0.5, 1]);
    this.#sometime(step.partitions, () => accidents.partition(spanMs()));
    this.#sometime(step.crashes, () => {
      for (const victim of random.chance(0.2) ? everyone : [random.pick(everyone)]) {
        accidents.crash(victim, spanMs(), random.pick([0, 20, 200]));
      }
    });
    this.#sometime(step.transactions, () => {
      referee.submit(random.chance(0.3) ? among(present) : [random.pick(among(present))]);
    });
    // Those who leave must hand on what reaches them at the last moment.
    for (const machine of step.transactions > 0 ? cast.leaver : []) {
      const { validator } = machine;
      let last: string | undefined;
      validator?.watch(() => {
        const moment = !validator.state.closed && momentOf(validator.state, ordinal);
        if (!moment || moment === last || moment === "sealed") return;
        last = moment;
        if (random.chance(0.5)) world.clock.defer(() => referee.submit([machine]));
      });
    }
  }

  async #rest(leavers: Step["then"]): Promise<void> {
    const { world, referee } = this;
    const { newest } = world;
    const hasSealed = (it: Machine): boolean =>
      this.unsound.has(it) || (it.validator?.state.finality.openEpoch ?? 0) > newest.sinceEpoch;
    // Only where a change has come so far can the strikes at its last moments fall.
    if (newest.origin) {
      await referee.expect(() => world.members.every(hasSealed), LIMIT_MS, "no first epoch");
    }
    for (const undo of this.undo.splice(0)) undo();
    const former = formerSeatsOf(newest).flatMap(({ number, successor }) => {
      const machine = world.machineOf(number);
      return machine?.honest && !this.stopped.has(machine) ? [{ machine, successor }] : [];
    });
    const isAtRest = (): boolean =>
      referee.settled && world.active.every((it) => it.committee.ordinal === newest.ordinal) &&
      former.every(({ machine }) => machine.validator?.role === "retired");
    await referee.expect(isAtRest, LIMIT_MS, "no progress");
    await referee.settle(LIMIT_MS);
    this.unsound.clear();
    if (leavers === "run on") return;
    for (const { machine, successor } of former) {
      this.stopped.add(machine);
      this.accidents.spare(machine);
      if (leavers === "sign on") signOn(world, machine, successor);
      else world.kill(machine);
    }
  }
}

export function playChanges(plan: Changes, referee: Referee): Promise<void> {
  return new Play(plan, referee).run();
}
