// A whole network of the real actors in one process, with no server, file or port.
import type { Validator } from "../../actors/api.ts";
import type { Logger } from "../../actors/ports.ts";
import { startValidator } from "../../actors/start.ts";
import type { Retention } from "../../actors/store/retention.ts";
import { range } from "../../protocol/bytes.ts";
import { faultOfChange } from "../../protocol/change/change.ts";
import { type Amendments, approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import {
  type Committee,
  makeCommittee,
  rankOf,
  type SecretKeys,
} from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { messageOf } from "../../protocol/errors.ts";
import {
  generateNetwork,
  type NetworkPlan,
  publicKeysOf,
  secretKeysFrom,
} from "../../protocol/keys.ts";
import { signerOf } from "../../protocol/signing.ts";
import { upgradedTerm } from "../../protocol/term.ts";
import { Service } from "../service/service.ts";
import { MemoryBus } from "./bus.ts";
import { MemoryDisk } from "./disk.ts";
import { inlineBls, secureRandom, systemClock } from "./web_ports.ts";

/** Only faults of the program itself are worth a line in someone else's tests. */
const logger: Logger = (level, message, fields) => {
  if (level === "error") console.error("aleph: %s", message, fields);
};

const ADDRESS = "nats://memory.invalid";

interface ChangePlan extends Omit<Amendments, "added"> {
  /** How many validators to add. */
  readonly add?: number;
  /** Their address. */
  readonly nats?: string;
}

export class MemoryCluster {
  /** The genesis committee. */
  readonly committee: Committee;
  /** By number. */
  readonly keys: SecretKeys[];
  readonly #disks: MemoryDisk[];
  readonly #bus = new MemoryBus();
  readonly #services = new Map<number, Service>();

  /** Makes the keys, and starts every validator. */
  constructor(
    size: number,
    plan: Partial<NetworkPlan>,
    crypto: Crypto,
    readonly retention?: Retention,
  ) {
    const { spec, keys } = generateNetwork({
      network: "memory",
      mode: "quick",
      dealer: true,
      nats: range(size).map(() => ADDRESS),
      beaconGenesisSeconds: Math.floor(Date.now() / 1000),
      ...plan,
    }, secureRandom(32));
    this.committee = { ...makeCommittee(spec, crypto), protocol: spec.dealt ? 2 : 1 };
    this.keys = keys;
    this.#disks = keys.map(() => new MemoryDisk());
    for (const index of range(size)) this.start(index);
  }

  serviceOf(index: number): Service | undefined {
    return this.#services.get(index);
  }

  /** It resumes from what it had stored. Nothing happens if it runs. */
  start(index: number): void {
    if (this.#services.has(index)) return;
    const validator: Validator = startValidator({
      committee: this.committee,
      index,
      keys: this.keys[index]!,
      retention: this.retention,
      consent: { isGiven: () => true, leaveFirstRelease(): void {} },
      ports: {
        bus: this.#bus.bus(index),
        disk: this.#disks[index]!,
        clock: systemClock,
        bls: inlineBls,
        serviceBls: inlineBls,
        random: secureRandom,
        logger,
      },
    });
    validator.stopped.catch((error) => logger("error", "stopped", { cause: messageOf(error) }));
    this.#services.set(index, new Service(validator, logger));
  }

  /** Starts the added validators, and has every running member approve. It ends at the handover. */
  async change({ add = 0, nats = ADDRESS, ...amendments }: ChangePlan): Promise<Committee> {
    const running = [...this.#services.values()].map(({ validator }) => validator);
    const { committee, standing } = running.reduce((a, b) =>
      b.standing.begun > a.standing.begun ||
        b.committee.ordinal > a.committee.ordinal
        ? b
        : a
    );
    const added = range(add).map(() => {
      const keys = secretKeysFrom(secureRandom(32));
      this.#disks.push(new MemoryDisk());
      this.start(this.keys.push(keys) - 1);
      return { ...publicKeysOf(keys), nats };
    });
    const change = proposeChange(committee, standing.begun, { ...amendments, added });
    const fault = faultOfChange(committee, standing.term ?? upgradedTerm(committee, 0), change);
    if (fault) throw new Error(fault);
    return await Promise.any(
      running.filter(({ index }) => rankOf(committee, index) >= 0).map(async (validator) => {
        const { index } = validator;
        const signer = signerOf(committee, index, this.keys[index]!);
        const note = approvalOf(committee, validator.standing, signer, change, Date.now());
        // One that is behind takes no approval yet.
        await validator.until(() =>
          validator.standing.begun > change.begun || !validator.handIn(note)
        );
        await validator.until(() => validator.committee.ordinal > committee.ordinal);
        return validator.committee;
      }),
    );
  }

  async stop(index: number): Promise<void> {
    const service = this.#services.get(index);
    this.#services.delete(index);
    service?.close();
    service?.validator.stop();
    await service?.validator.stopped.catch(() => {});
  }

  async close(): Promise<void> {
    await Promise.all([...this.#services.keys()].map((index) => this.stop(index)));
    // Lets the last deferred callbacks run, so that no port is left open.
    await new Promise<void>((resolve) => systemClock.defer(resolve));
  }
}
