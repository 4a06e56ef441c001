// Followers of real validators, all in memory.
import { Follower } from "../../actors/follower/follower.ts";
import { startValidator } from "../../actors/start.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { KiB, range, utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { makeCommittee } from "../../protocol/committee.ts";
import { generateNetwork } from "../../protocol/keys.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { FollowerService } from "../../transport/follower/follower_service.ts";
import { followerSource, validatorSourceOver } from "../../transport/follower/log_sources.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { inlineBls, secureRandom, systemClock } from "../../transport/memory/web_ports.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { Service } from "../../transport/service/service.ts";

const logger = () => {};
export const SMALL = { bytes: 24 * KiB, pieceBytes: 8 * KiB };

/** For a follower's waits of seconds. */
export function clockAt(speed: number) {
  return {
    ...systemClock,
    elapsedMs: () => speed * performance.now(),
    setTimeout: (callback, delayMs) => setTimeout(callback, delayMs / speed),
  };
}

export function copyOf(disk) {
  const copy = new MemoryDisk();
  for (const name of disk.list()) copy.replace(name, disk.read(name, 0, disk.size(name)));
  return copy;
}

/** A service with something between it and those who ask. */
export function behind(front, service) {
  return {
    async answer(bytes) {
      const honest = async (changes = {}, ordinal = undefined) => {
        const request = decode(requestCodec, bytes);
        const changed = encode(requestCodec, {
          ...request,
          ordinal: ordinal ?? request.ordinal,
          query: { ...request.query, ...changes },
        });
        return decode(answerCodec, await service.answer(changed));
      };
      return encode(answerCodec, await (front?.(decode(requestCodec, bytes), honest) ?? honest()));
    },
  };
}

export class FollowRig {
  /** By validator: what stands between it and those who ask. `null` makes it unreachable. */
  fronts = [];
  readonly committee;
  readonly services;
  readonly keys;
  readonly #closers = [];
  #count = 0;

  constructor({ retention = undefined, seed = secureRandom(32), ...plan } = {}) {
    const nats = range(4).map(() => "nats://memory.invalid");
    const rules = {
      network: "dev",
      mode: "quick",
      dealer: true,
      epochRounds: 4,
      duplicateWindow: 8192,
    };
    const { spec, keys } = generateNetwork(
      { ...rules, nats, beaconGenesisSeconds: 0, ...plan },
      seed,
    );
    this.committee = makeCommittee(spec, nativeCrypto);
    this.keys = keys;
    const bus = new MemoryBus();
    const ports = {
      clock: systemClock,
      bls: inlineBls,
      serviceBls: inlineBls,
      random: secureRandom,
      logger,
    };
    this.services = keys.map((keys, index) =>
      new Service(
        startValidator({
          committee: { ...this.committee, protocol: 2 },
          index,
          keys,
          retention,
          consent: { isGiven: () => true, leaveFirstRelease() {} },
          ports: { ...ports, bus: bus.bus(index), disk: new MemoryDisk() },
        }),
        logger,
      )
    );
  }

  get validator() {
    return this.services[0].validator;
  }

  channel() {
    return directChannel((i) =>
      this.fronts[i] === null ? undefined : behind(this.fronts[i], this.services[i])
    );
  }

  /** `from` are followers. With `validators: false` it asks those alone. */
  follow(
    { disk = new MemoryDisk(), retention, from = [], validators = true, clock = systemClock } = {},
  ) {
    const { committee } = this;
    const follower = new Follower({
      committee,
      name: "test",
      retention,
      validatorSource: validators ? validatorSourceOver(this.channel()) : undefined,
      sources: from.map((it) =>
        followerSource("http://follower.invalid", directChannel(() => it.service))
      ),
      ports: { disk, clock, random: secureRandom, logger },
    });
    const service = new FollowerService(follower, logger, this.channel());
    this.#closers.push(() => (follower.stop(), service.close()));
    return Object.assign(follower, { service, disk });
  }

  /** A client that knows this follower alone. */
  client({ service }, options = {}) {
    const client = new VerifyingClient(this.committee, directChannel(() => service), options);
    this.#closers.push(() => client.close());
    return client;
  }

  async order(count: number, bytes = 2 * KiB) {
    for (const _ of range(count)) {
      const payload = encodePayload([{ key: utf8(`${this.#count++}`), data: secureRandom(bytes) }]);
      const [position] = await this.validator.submit({ payload });
      await Promise.all(
        this.services.map(({ validator: it }) => it.until(() => it.certified > position)),
      );
    }
  }

  caughtUp(follower) {
    return follower.until(
      () => follower.certified >= this.validator.length,
      AbortSignal.timeout(30_000),
    );
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.#closers.map((close) => close()));
    for (const service of this.services) service.close();
    await Promise.all(this.services.map(({ validator: it }) => (it.stop(), it.stopped)));
    await new Promise<void>((resolve) => systemClock.defer(resolve));
  }
}
