// Real validators in memory that start under protocol 1, and can be made to pass for pruned or for
// release 0.1.
import { Refusal } from "../../actors/api.ts";
import { startValidator } from "../../actors/start.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { makeCommittee } from "../../protocol/committee.ts";
import { generateNetwork } from "../../protocol/keys.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { inlineBls, secureRandom, systemClock } from "../../transport/memory/web_ports.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { Service } from "../../transport/service/service.ts";

const READS = ["entries", "proof", "receipt", "timeProof", "segment", "toss"];

/** It reports `first()`, and refuses to read below that. */
export function prunedTo(validator, first: () => number) {
  return new Proxy(validator, {
    get(target, name) {
      if (name === "first") return first();
      const value = target[name];
      if (typeof value !== "function") return value;
      return (...args) => {
        if (READS.includes(name) && args[0] < first()) {
          throw new Refusal("pruned", `the log starts at position ${first()}`, first());
        }
        return value.apply(target, args);
      };
    },
  });
}

/** Release 0.1 knows one version and six queries, and its proofs say nothing of time. */
export async function asFirstRelease({ query, version }, honest) {
  if (version) return { type: "refused", code: "mismatch", reason: "" };
  if (["readSome", "submitInTurn", "vouch", "open", "protocol"].includes(query.type)) {
    return { type: "refused", code: "bad-request", reason: "" };
  }
  const answer = await honest();
  if (answer.type !== "document") return answer;
  const { time: _, timeProof: __, ...rest } = JSON.parse(answer.json);
  return { type: "document", json: JSON.stringify(rest) };
}

export class Rig {
  consents = false;
  firsts = [0, 0, 0, 0];
  /** By validator: what stands between it and its clients. `null` makes it unreachable. */
  fronts = [];
  readonly asked = [];
  readonly faults = [];
  readonly committee;
  readonly validators;
  readonly services;
  readonly #clients = [];

  constructor({ protocol = 2, ...plan } = {}) {
    const nats = range(4).map(() => "nats://memory.invalid");
    const { spec, keys } = generateNetwork(
      { network: "dev", mode: "quick", dealer: true, nats, beaconGenesisSeconds: 0, ...plan },
      secureRandom(32),
    );
    const committee = this.committee = makeCommittee(spec, nativeCrypto);
    const [bus, logger] = [new MemoryBus(), () => {}];
    const ports = { clock: systemClock, bls: inlineBls, serviceBls: inlineBls, logger };
    this.validators = keys.map((keys, index) =>
      prunedTo(
        startValidator({
          committee: { ...committee, protocol },
          index,
          keys,
          consent: { isGiven: () => protocol > 1 || this.consents, leaveFirstRelease() {} },
          ports: { ...ports, bus: bus.bus(index), disk: new MemoryDisk(), random: secureRandom },
        }),
        () => this.firsts[index],
      )
    );
    this.services = this.validators.map((validator) => new Service(validator, logger));
  }

  async ask(validator: number, query, version?: 2) {
    const request = encode(requestCodec, { committee: this.committee.hash, query, version });
    return decode(answerCodec, await this.services[validator].answer(request));
  }

  client({ meter = undefined, ...options } = {}) {
    const answer = async (validator: number, bytes: Uint8Array) => {
      const request = decode(requestCodec, bytes);
      this.asked.push(request.query.type);
      const honest = (query = request.query) => this.ask(validator, query, request.version);
      return encode(answerCodec, await (this.fronts[validator]?.(request, honest) ?? honest()));
    };
    const channel = directChannel((validator) =>
      this.fronts[validator] === null ? undefined : { answer: (it) => answer(validator, it) }
    );
    const onFault = (_, cause: string) => this.faults.push(cause);
    this.#clients.push(
      new VerifyingClient(this.committee, { ...channel, meter }, { onFault, ...options }),
    );
    return this.#clients.at(-1);
  }

  /** Through all validators at once, so that batches have several blocks. All then have them. */
  async order(...texts: string[]) {
    const positions = await Promise.all(texts.map((text, i) => {
      const payload = encodePayload([{ key: utf8(text), data: utf8(text) }]);
      return this.validators[i % 4].submit({ payload });
    }));
    const last = Math.max(...positions.flat());
    await Promise.all(this.validators.map((it) => it.until(() => it.certified > last)));
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.#clients.map((client) => client.close()));
    for (const service of this.services) service.close();
    await Promise.all(this.validators.map((it) => (it.stop(), it.stopped)));
    await new Promise<void>((resolve) => systemClock.defer(resolve));
  }
}
