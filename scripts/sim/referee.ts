import { Refusal } from "../../actors/api.ts";
import type { EpochState } from "../../actors/epoch/state.ts";
import type { RunningValidator } from "../../actors/start.ts";
import type { ValidatorState } from "../../actors/validator/state.ts";
import { type Hash, utf8 } from "../../protocol/bytes.ts";
import { rankOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { encodePayload, type Payload } from "../../protocol/log/transaction.ts";
import {
  checkEpochBounds,
  checkNotePool,
  ENVELOPE_BYTES,
  watchEarlyMessages,
  watchPool,
} from "./checks/bounds.ts";
import { Durability } from "./checks/durability.ts";
import { Handovers } from "./checks/handovers.ts";
import { Health } from "./checks/health.ts";
import { RetentionChecks } from "./checks/retention.ts";
import { Shares } from "./checks/shares.ts";
import { Succession } from "./checks/succession.ts";
import { Times } from "./checks/time.ts";
import { WriteOrder } from "./checks/write_order.ts";
import { type CrashingDisk, PowerCut } from "./crashing_disk.ts";
import type { Machine, World } from "./world.ts";

interface Errand {
  readonly payload: Payload;
  readonly id: Hash;
  readonly since: number;
  readonly sharedWith: readonly number[];
  readonly machine: Machine;
  /** The process that holds it now. */
  holder: RunningValidator | undefined;
}

/** Gives validators transactions, and checks after every burst what must always hold. */
export class Referee {
  readonly failures: string[] = [];
  /** Breaches of the write order. `settle` throws them last, so that any harm they do shows first. */
  readonly lapses: string[] = [];
  /** The one order: each position's id, as first seen in an honest log. */
  readonly order: Hash[] = [];
  /** Honest validators whose disks lost flushed data, or whose actors were made to fail. */
  readonly amnesiac: Set<Machine> = new Set();
  readonly sabotaged: Set<Machine> = new Set();
  /** Those that a test is bringing to a halt. All other checks still apply to them. */
  readonly mayStop: Set<Machine> = new Set();
  readonly health: Health = new Health();
  readonly durability: Durability = new Durability();
  readonly handovers: Handovers;
  readonly shares: Shares;
  readonly succession: Succession;
  readonly times: Times;
  readonly retention: RetentionChecks;
  /** Gives whether somebody deals with a validator's halt, which is otherwise a failure. */
  onHalt: (machine: Machine, error: unknown) => boolean = () => false;
  mostVariants = 0;
  readonly #writeOrders = new WeakMap<CrashingDisk, WriteOrder>();
  readonly #positions = new Map<Hash, number>();
  readonly #heads = new Map<string, Hash>();
  readonly #open = new Set<Errand>();
  #submitted = 0;

  constructor(readonly world: World) {
    this.handovers = new Handovers(world, (message) => this.fail(message));
    this.shares = new Shares(world, (message) => this.fail(message));
    this.succession = new Succession(world, this.handovers, (message) => this.fail(message));
    this.times = new Times(world, this.succession, (message) => this.fail(message));
    this.retention = new RetentionChecks(world, this.order, (message) => this.fail(message));
    world.onStart.push((machine, validator) => this.#follow(machine, validator));
    world.onPublish.push(({ index, disk }, { length }) => {
      this.#writeOrders.get(disk)?.checkSending();
      if (length > ENVELOPE_BYTES) this.fail(`validator ${index} sent ${length} bytes at once`);
    });
  }

  /** Whether every transaction has its position, and every honest validator the certified whole. */
  get settled(): boolean {
    return this.#open.size === 0 &&
      this.world.active.every(({ validator }) =>
        validator?.certified === this.order.length &&
        (validator.role !== "member" ||
          (validator.state.journal.maySign && validator.state.currentEpoch !== undefined)) &&
        validator.groupKey() !== undefined
      );
  }

  fail(message: string): void {
    this.failures.push(this.#dated(message));
  }

  /** Lets go of what only disks held that are now lost: the order above a length, and the heads. */
  forgetAbove(length: number): void {
    for (const id of this.order.splice(length)) this.#positions.delete(id);
    this.times.forgetAbove(length);
    this.#heads.clear();
    this.handovers.forgetBatches();
    this.shares.forget();
    for (const { validator } of this.world.honest) {
      if (validator?.state.currentEpoch) this.#checkHeads(validator.state.currentEpoch, 0);
    }
  }

  /** A test for whether all that waits now has its position, whatever is submitted later. */
  backlog(): () => boolean {
    const errands = [...this.#open];
    return () => errands.every((errand) => !this.#open.has(errand));
  }

  /** One new transaction, which all these machines see. As the bus does, it survives their crashes. */
  submit(machines: readonly Machine[], data: Uint8Array = utf8("tx")): Hash {
    const payload = encodePayload([{ key: utf8(`${this.#submitted++}`), data }]);
    const id = this.world.committee.crypto.hash([payload.bytes]);
    const sharedWith = machines.map((machine) => machine.index);
    for (const machine of machines) {
      const errand = {
        payload,
        id,
        since: this.order.length,
        sharedWith,
        machine,
        holder: undefined,
      };
      if (machine.honest) this.#open.add(errand);
      this.#hand(errand);
    }
    return id;
  }

  /** Runs until all is settled. It throws the first failure, or what is still missing. */
  async settle(limitMs: number = 300_000): Promise<void> {
    await this.expect(() => this.settled, limitMs, "no progress");
    if (this.lapses.length > 0) throw new Error(this.lapses[0]);
  }

  /** Runs until every honest member has its share, and then checks all committees' shares. */
  async settleShares(limitMs: number = 300_000): Promise<void> {
    await this.expect(() => this.shares.areHeld, limitMs, "a member has no share");
    const fault = this.shares.fault();
    if (fault) throw new Error(fault);
  }

  /** Runs until the condition holds, or throws the complaint with each honest validator's state. */
  async expect(condition: () => boolean, limitMs: number, complaint: string): Promise<void> {
    if (await this.run(condition, limitMs)) return;
    const states = this.world.honest.map(({ index, validator }) => {
      const { state, reason = "", epoch, round, length, certified } = validator?.status() ?? {};
      return `  ${index}: ${state} ${reason} epoch ${epoch} round ${round} length ${length}/${certified}`;
    });
    throw new Error(`${complaint}: ${this.#open.size} transactions wait\n${states.join("\n")}`);
  }

  async run(until: () => boolean, limitMs: number): Promise<boolean> {
    const done = await this.world.clock.runUntil(
      () => this.failures.length > 0 || until(),
      limitMs,
    );
    if (this.failures.length > 0) throw new Error(this.failures[0]);
    return done;
  }

  #dated(message: string): string {
    return `at ${Math.round(this.world.clock.elapsedMs())} ms: ${message}`;
  }

  #hand(errand: Errand): void {
    const { validator } = errand.machine;
    if (!validator || errand.holder === validator) return;
    errand.holder = validator;
    this.health.given(validator);
    validator.submit({ ...errand, isQueued: true }).then(([position]) => {
      this.health.answered(validator);
      this.#open.delete(errand);
      if (!errand.machine.honest || (this.order[position!] ??= errand.id) === errand.id) return;
      this.fail(`validator ${validator.index} gave position ${position} to the wrong transaction`);
    }, (error) => {
      this.health.answered(validator);
      // It is set aside, and no longer the validator's to order.
      if (error instanceof Refusal && error.code === "pruned") {
        const { machine, id, since } = errand;
        if (machine.honest && machine.validator === validator) {
          this.retention.checkSetAside(machine, validator, id, since);
        }
        return void this.#open.delete(errand);
      }
      if (errand.holder === validator) errand.holder = undefined;
      if (errand.machine.honest) this.world.clock.setTimeout(() => this.#hand(errand), 200);
    });
  }

  #follow(machine: Machine, validator: RunningValidator): void {
    const seen = {
      length: 0,
      currentEpoch: undefined as EpochState | undefined,
      heads: 0,
      units: 0,
    };
    let followed = this.#followState(machine, validator.state);
    for (const errand of this.#open) if (errand.machine === machine) this.#hand(errand);
    validator.stopped.catch((error) => {
      if (
        !(error.cause instanceof PowerCut) && !this.mayStop.has(machine) &&
        !this.onHalt(machine, error)
      ) {
        this.fail(`validator ${machine.index}: ${messageOf(error)}`);
      }
    });
    validator.watch(() => {
      const { state } = validator;
      if (state.closed) return;
      if (validator.counters.restarts > 0 && !this.sabotaged.has(machine)) {
        this.fail(`an actor of validator ${machine.index} failed`);
      }
      if (!machine.honest) return;
      if (state !== followed) followed = this.#followState(machine, state);
      this.succession.check(machine, state);
      this.handovers.check(machine);
      this.shares.check(machine, state);
      checkNotePool(state, (message) => this.fail(message));
      seen.length = this.#checkLog(machine, validator, seen.length);
      if (!this.sabotaged.has(machine)) this.times.checkBlocks(validator);
      this.retention.check(machine, validator);
      this.durability.note(machine.disk, state);
      this.#checkStanding(machine, validator);
      const lie = this.health.check(validator);
      if (lie) this.fail(lie);
      if (!state.currentEpoch) return;
      if (state.currentEpoch !== seen.currentEpoch) {
        Object.assign(seen, { currentEpoch: state.currentEpoch, heads: 0, units: 0 });
        if (!this.amnesiac.has(machine)) this.#checkClaims(machine, state.currentEpoch);
      }
      this.#checkHeads(state.currentEpoch, seen.heads);
      this.#checkVariants(state.currentEpoch, seen.units);
      checkEpochBounds(state.currentEpoch, (message) => this.fail(message));
      seen.heads = state.currentEpoch.voting.ordering.heads.length;
      seen.units = state.currentEpoch.store.dag.units.length;
    });
  }

  #followState(machine: Machine, state: ValidatorState): ValidatorState {
    const { disk, index, honest } = machine;
    if (!honest) return state;
    const isExcused = this.amnesiac.has(machine) || this.sabotaged.has(machine);
    const loss = this.durability.check(disk, state, isExcused);
    if (loss) this.fail(`validator ${index} ${loss}`);
    const order = this.#writeOrders.get(disk) ?? new WriteOrder(
      machine,
      state.committee.crypto,
      () => this.sabotaged.has(machine),
      (lapse) => this.lapses.push(this.#dated(`validator ${index} ${lapse}`)),
    );
    this.#writeOrders.set(disk, order);
    order.follow(state);
    this.handovers.follow(machine, state);
    this.shares.follow(machine, state);
    this.succession.follow(machine, state);
    this.retention.follow(machine, state);
    watchPool(state, (message) => this.fail(message));
    watchEarlyMessages(state, (message) => this.fail(message));
    return state;
  }

  #checkLog(machine: Machine, validator: RunningValidator, from: number): number {
    let entries;
    from = Math.max(from, validator.first);
    try {
      entries = from < validator.length ? validator.entries(from, validator.length) : [];
    } catch (error) {
      // A damaged block is refused until it has been fetched again.
      if (error instanceof Refusal && this.sabotaged.has(machine)) {
        return from;
      }
      throw error;
    }
    for (const entry of entries) {
      const { position, id } = entry;
      if ((this.order[position] ??= id) !== id) {
        this.fail(`the logs differ at position ${position}`);
      }
      if ((this.#positions.get(id) ?? position) !== position) this.fail(`${id} is ordered twice`);
      this.#positions.set(id, position);
      this.times.checkEntry(entry);
    }
    return from + entries.length;
  }

  #checkStanding(machine: Machine, { state }: RunningValidator): void {
    if (state.journal.signsFrom > 0 && !this.amnesiac.has(machine)) {
      this.fail(`validator ${machine.index} sent something that its disk does not hold`);
    }
    for (const forker of state.evidence.proofs.keys()) {
      if (this.world.machineOf(forker)?.honest !== false) {
        this.fail(`honest validator ${forker} is accused`);
      }
    }
  }

  #checkHeads({ epoch, voting: { ordering } }: EpochState, from: number): void {
    for (const { round, hash } of ordering.heads.slice(from)) {
      const key = `${epoch} ${round}`;
      if ((this.#heads.get(key) ?? hash) !== hash) {
        this.fail(`two heads for epoch and round ${key}`);
      }
      this.#heads.set(key, hash);
    }
  }

  #checkVariants({ store: { dag }, mode }: EpochState, from: number): void {
    for (const unit of dag.units.slice(from)) {
      const variants = dag.variants(unit).length;
      this.mostVariants = Math.max(this.mostVariants, variants);
      if (variants > (mode === "rbc" ? 1 : dag.size)) this.fail(`a unit has ${variants} variants`);
    }
  }

  /** Peers start on a forker's chains on the strength of claimed heights, so a restart keeps them. */
  #checkClaims({ index }: Machine, { epoch, committee, store: { dag } }: EpochState): void {
    for (const { validator } of this.world.honest) {
      const currentEpoch = validator?.state.currentEpoch;
      const claimed =
        currentEpoch?.epoch === epoch && currentEpoch.committee.protocol === committee.protocol
          ? currentEpoch.supplier.claimedHeights.get(rankOf(committee, index)) ?? 0
          : 0;
      if (claimed <= Math.max(0, dag.height)) continue;
      this.fail(`validator ${index} claimed height ${claimed}, and is back at ${dag.height}`);
    }
  }
}
