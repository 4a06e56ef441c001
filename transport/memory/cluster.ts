// A whole network of the real actors in one process, with no server, file or port.
import type { Validator } from "../../actors/api.ts";
import type { Logger } from "../../actors/ports.ts";
import { startValidator } from "../../actors/start.ts";
import { range } from "../../protocol/bytes.ts";
import { type Committee, makeCommittee, type SecretKeys } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { messageOf } from "../../protocol/errors.ts";
import { generateNetwork, type NetworkPlan } from "../../protocol/keys.ts";
import { Service } from "../service/service.ts";
import { MemoryBus } from "./bus.ts";
import { MemoryDisk } from "./disk.ts";
import { inlineBls, secureRandom, systemClock } from "./web_ports.ts";

/** Only faults of the program itself are worth a line in someone else's tests. */
const logger: Logger = (level, message, fields) => {
  if (level === "error") console.error("aleph: %s", message, fields);
};

export class MemoryCluster {
  readonly committee: Committee;
  readonly #keys: readonly SecretKeys[];
  readonly #disks: readonly MemoryDisk[];
  readonly #bus = new MemoryBus();
  readonly #services = new Map<number, Service>();

  /** Makes the keys, and starts every validator. */
  constructor(size: number, plan: Partial<NetworkPlan>, crypto: Crypto) {
    const { spec, keys } = generateNetwork({
      network: "memory",
      mode: "quick",
      dealer: true,
      nats: range(size).map(() => "nats://memory.invalid"),
      beaconGenesisSeconds: Math.floor(Date.now() / 1000),
      ...plan,
    }, secureRandom(32));
    this.committee = { ...makeCommittee(spec, crypto), protocol: spec.dealt ? 2 : 1 };
    this.#keys = keys;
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
      keys: this.#keys[index]!,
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
