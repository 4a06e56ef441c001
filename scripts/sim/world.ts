import { createHash, type Hash as HashState } from "node:crypto";
import type { Bls, BusListener, Clock, Logger, Ports, Space } from "../../actors/ports.ts";
import { RunningValidator } from "../../actors/start.ts";
import type { Retention } from "../../actors/store/retention.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { type BlsFunctions, blsFunctions } from "../../protocol/beacon/bls.ts";
import { range } from "../../protocol/bytes.ts";
import { runsProtocol2 } from "../../protocol/change/standing.ts";
import {
  type Committee,
  committeeAt,
  makeCommittee,
  type Member,
  type Mode,
  type Parameters,
  type Protocol,
  rankOf,
  type SecretKeys,
} from "../../protocol/committee.ts";
import { generateNetwork, publicKeysOf, secretKeysFrom } from "../../protocol/keys.ts";
import type { EpochMessage, Message } from "../../protocol/wire/messages.ts";
import { CrashingDisk } from "./crashing_disk.ts";
import { Random } from "./random.ts";
import { remembering } from "./remembering.ts";
import { smallFieldBls, smallNetwork, smallPublicKeys, smallSecretKeys } from "./small_field.ts";
import { standInBls, standInCrypto, standInNetwork } from "./stand_ins.ts";
import { asStraggler, isReadByStragglers } from "./straggler.ts";
import { GENESIS_SECONDS, VirtualClock } from "./virtual_clock.ts";

export interface WorldPlan extends Partial<Parameters> {
  readonly seed: number;
  readonly size: number;
  readonly mode: Mode;
  /** `stand-in` shares nothing, so it can neither run setup nor change the committee. */
  readonly keys: "stand-in" | "dealt" | "setup";
  /** Whether `dealt` and `setup` use a small field in place of the real cryptography. */
  readonly smallField?: boolean;
  /** With 1, the first release has made the homes, and none consents. The default is 2. */
  readonly protocol?: Protocol;
  readonly logger?: (machine: Machine, ...line: globalThis.Parameters<Logger>) => void;
}

/** One process with a validator's key. Twins are two machines with one index. */
export interface Machine {
  /** Its number, which need be neither its rank nor its place in `machines`. */
  readonly index: number;
  honest: boolean;
  keys: SecretKeys;
  /** What its home keeps outside its disk. */
  committee: Committee;
  consents: boolean;
  hasLeftFirstRelease: boolean;
  /** Whether it runs release 0.1. Change it only while the machine is down. */
  straggles: boolean;
  /** How far its clock is ahead of the truth, and the latest that it has ever shown. */
  skewMs: number;
  latestReadingMs: number;
  /** These two are read at each start. */
  retention?: Retention | undefined;
  space?: () => Space;
  disk: CrashingDisk;
  bls: BlsFunctions;
  validator: RunningValidator | undefined;
  listener: BusListener | undefined;
  /** What goes out in place of an envelope that it publishes. */
  tamper: ((to: Machine, envelope: Uint8Array) => Uint8Array[]) | undefined;
}

/** Decides when, and how often, an envelope arrives. */
export type Carrier = (
  from: Machine,
  to: Machine,
  envelope: Uint8Array,
  deliver: () => void,
) => void;

/** The production actors on a virtual clock, bus and disk. */
export class World {
  readonly clock: VirtualClock = new VirtualClock();
  readonly random: Random;
  readonly committee: Committee;
  readonly machines: Machine[];
  carrier: Carrier = (_from, _to, _envelope, deliver) =>
    void this.clock.setTimeout(deliver, this.random.between(1, 3));
  readonly onStart: ((machine: Machine, validator: RunningValidator) => void)[] = [];
  readonly onPublish: ((machine: Machine, envelope: Uint8Array) => void)[] = [];
  readonly bls: BlsFunctions;
  readonly #trace: HashState = createHash("sha256");

  constructor(readonly plan: WorldPlan) {
    const { seed, size, keys: kind, protocol = 2, smallField, logger: _, ...parameters } = plan;
    this.random = new Random(seed);
    const network = {
      network: "sim",
      duplicateWindow: 4096,
      ...parameters,
      nats: range(size).map(() => ""),
      dealer: kind !== "setup",
      beaconGenesisSeconds: GENESIS_SECONDS,
    };
    const real = kind !== "stand-in" && !smallField;
    const { spec, keys } = real
      ? generateNetwork(network, this.random.bytes(32))
      : (smallField ? smallNetwork : standInNetwork)(network, this.random);
    const committee = makeCommittee(spec, real ? nativeCrypto : standInCrypto);
    this.committee = { ...committee, protocol: spec.dealt ? protocol : 1 };
    this.bls = real ? remembering(blsFunctions) : smallField ? smallFieldBls : standInBls;
    this.machines = keys.map((keys, index) =>
      this.#machineOf(index, keys, this.committee, protocol === 2)
    );
  }

  /** A new home, with the committee file that its operator was given. */
  addMachine(index: number, committee: Committee, keys: SecretKeys = this.newKeys()): Machine {
    const machine = this.#machineOf(index, keys, committee, true);
    this.machines.push(machine);
    return machine;
  }

  newKeys(): SecretKeys {
    const { plan, random } = this;
    return plan.smallField ? smallSecretKeys(random) : secretKeysFrom(random.bytes(32));
  }

  publicKeysOf(keys: SecretKeys): Omit<Member, "nats"> {
    return this.plan.smallField ? smallPublicKeys(keys) : publicKeysOf(keys);
  }

  /** Of twins, the first. A newcomer that never came has none. */
  machineOf(number: number): Machine | undefined {
    return this.machines.find(({ index }) => index === number);
  }

  /** The newest committee that any home knows. */
  get newest(): Committee {
    return this.machines.reduce(
      (newest, { committee }) => committee.ordinal > newest.ordinal ? committee : newest,
      this.committee,
    );
  }

  /** The honest that are members of the newest committee, or run as guests. */
  get active(): Machine[] {
    const { honest, newest } = this;
    return honest.filter(({ index, validator }) =>
      newest.numbers.includes(index) || (validator && validator.role !== "unseated")
    );
  }

  /** The honest members of the newest committee. */
  get members(): Machine[] {
    const { numbers } = this.newest;
    return this.honest.filter(({ index }) => numbers.includes(index));
  }

  get honest(): Machine[] {
    return this.machines.filter((machine) => machine.honest);
  }

  /** A hash of every envelope so far, with its time. */
  get digest(): string {
    return this.#trace.copy().digest("hex");
  }

  /** With the protocol that the epoch runs or, if none has begun it, is likely to. */
  committeeIn(epoch: number): Committee {
    const committee = committeeAt(this.newest, epoch);
    const isUpgraded = ({ state: { journal, log } }: RunningValidator): boolean =>
      (journal.protocol === 2 && journal.epoch <= epoch) || runsProtocol2(log.standing, epoch);
    return committee.protocol === 1 &&
        (committee.origin || this.machines.some((it) => it.validator && isUpgraded(it.validator)))
      ? { ...committee, protocol: 2 }
      : committee;
  }

  /** -1 in an epoch of which it is no member. */
  rankIn(epoch: number, { index }: Machine): number {
    return rankOf(committeeAt(this.newest, epoch), index);
  }

  inEpoch(epoch: number, message: EpochMessage): Message {
    return { type: "epoch", protocol: this.committeeIn(epoch).protocol, epoch, message };
  }

  /** With `writesLeft` it may die while it starts, and then this throws. */
  start(machine: Machine, writesLeft: number = Infinity): RunningValidator {
    const { index, keys, disk } = machine;
    disk.writesLeft = writesLeft;
    disk.countsOnlyFlushes = false;
    const ports = this.#portsOf(machine);
    const consent = {
      isGiven: () => machine.consents,
      leaveFirstRelease: () => void (machine.hasLeftFirstRelease = true),
    };
    const keepCommittee = (committee: Committee): void => void (machine.committee = committee);
    const plan = { committee: machine.committee, keepCommittee, index, keys, ports };
    const validator = machine.straggles
      ? asStraggler(() => new RunningValidator(plan))
      : new RunningValidator({ ...plan, consent, retention: machine.retention });
    machine.validator = validator;
    for (const listener of this.onStart) listener(machine, validator);
    return validator;
  }

  startAll(): void {
    for (const machine of this.machines) if (!machine.validator) this.start(machine);
  }

  /** As SIGKILL. Stopping writes nothing. */
  kill(machine: Machine): void {
    machine.validator?.stop();
    machine.validator = undefined;
  }

  /** Sends bytes from a machine's outbox, as they are. */
  inject(from: Machine, to: Machine, envelope: Uint8Array): void {
    this.carrier(from, to, envelope, () => to.listener?.message(from.index, envelope));
  }

  #machineOf(index: number, keys: SecretKeys, committee: Committee, consents: boolean): Machine {
    return {
      index,
      honest: true,
      keys,
      committee,
      consents,
      hasLeftFirstRelease: consents,
      straggles: false,
      skewMs: 0,
      latestReadingMs: 0,
      disk: new CrashingDisk(),
      bls: this.bls,
      validator: undefined,
      listener: undefined,
      tamper: undefined,
    };
  }

  #publish(from: Machine, recipient: number | "all", envelope: Uint8Array): void {
    this.#trace.update(`${this.clock.elapsedMs()} ${recipient}`).update(envelope);
    for (const listener of this.onPublish) listener(from, envelope);
    for (const to of this.machines) {
      if (to.index === from.index || (recipient !== "all" && recipient !== to.index)) continue;
      for (const bytes of from.tamper?.(to, envelope) ?? [envelope]) this.inject(from, to, bytes);
    }
  }

  #clockOf(machine: Machine): Clock {
    const { clock } = this;
    return {
      nowMs(): number {
        const nowMs = clock.nowMs() + machine.skewMs;
        machine.latestReadingMs = Math.max(machine.latestReadingMs, nowMs);
        return nowMs;
      },
      elapsedMs: () => clock.elapsedMs(),
      setTimeout: (run, delayMs) => clock.setTimeout(run, delayMs),
      clearTimeout: (timer) => clock.clearTimeout(timer),
      defer: (run) => clock.defer(run),
    };
  }

  #portsOf(machine: Machine): Ports {
    const bls: Bls = async (name, ...args) => {
      await this.clock.sleep(this.random.between(0.5, 4));
      return (machine.bls[name] as (...args: unknown[]) => never)(...args);
    };
    return {
      clock: this.#clockOf(machine),
      disk: machine.disk,
      space: machine.space,
      bls,
      serviceBls: bls,
      random: (length) => this.random.bytes(length),
      logger: (...line) => this.plan.logger?.(machine, ...line),
      bus: {
        open: (listener) => {
          const message: BusListener["message"] = (from, envelope) => {
            if (isReadByStragglers(envelope)) listener.message(from, envelope);
          };
          machine.listener = machine.straggles ? { ...listener, message } : listener;
          listener.up();
          return {
            publish: (to, bytes) => this.#publish(machine, to, bytes),
            close: () => machine.listener = undefined,
          };
        },
      },
    };
  }
}
