// A network in memory whose committee changes, its followers, and what its keys could forge.
import { Follower } from "../../actors/follower/follower.ts";
import { committeeAfter } from "../../protocol/change/handover.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { signerOf } from "../../protocol/signing.ts";
import { termHash, upgradedTerm } from "../../protocol/term.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { FollowerService } from "../../transport/follower/follower_service.ts";
import { validatorSourceOver } from "../../transport/follower/log_sources.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { secureRandom, systemClock } from "../../transport/memory/web_ports.ts";
import { Stage } from "./liars.ts";

export const ALL = { add: 4, removed: [0, 1, 2, 3] };
const logger = () => {};

/** Every member of that committee signs. */
function certify(keys, committee, checkpoint) {
  const hash = checkpointHash(committee, checkpoint);
  const endorsements = committee.numbers.map((signer) => ({
    signer,
    signature: signerOf(committee, signer, keys[signer]).sign(hash),
  }));
  return { checkpoint, endorsements };
}

/** The committee after a handover to the genesis members, which no log holds. */
export function forgeAfter(keys, committee) {
  const [epoch, ordinal] = [committee.sinceEpoch + 1, committee.ordinal + 1];
  const term = { ...upgradedTerm(committee, epoch + 1), ordinal };
  const { hash: root } = committee;
  const next = termHash(committee, term);
  const checkpoint = { epoch, blocks: 1000 + ordinal, length: 1000, root, closing: true, next };
  return committeeAfter(committee, { term, seal: certify(keys, committee, checkpoint) });
}

export class Changing extends Stage {
  readonly #closers = [];

  validator(number: number) {
    return this.serviceOf(number).validator;
  }

  /** It ends once all members know the new committee, and those who left are safe to stop. */
  async changeFully(plan) {
    const committee = await this.change(plan);
    await Promise.all([...committee.numbers, ...plan.removed ?? []].map((number) => {
      const it = this.validator(number);
      return it.until(() =>
        it.committee.ordinal === committee.ordinal && ["member", "retired"].includes(it.role) &&
        it.certificate?.checkpoint.epoch >= committee.sinceEpoch
      );
    }));
    return committee;
  }

  follow({ committee = this.committee, disk = new MemoryDisk(), clock = systemClock } = {}) {
    const kept = [];
    const follower = new Follower({
      committee,
      keepCommittee: (it) => kept.push(it.ordinal),
      name: "test",
      validatorSource: validatorSourceOver(this.channel()),
      ports: { disk, clock, random: secureRandom, logger },
    });
    const service = new FollowerService(follower, logger, this.channel());
    const client = (options = {}) => {
      const it = new VerifyingClient(committee, directChannel(() => service), options);
      this.#closers.push(() => it.close());
      return it;
    };
    this.#closers.push(() => (follower.stop(), service.close()));
    return Object.assign(follower, { client, disk, kept, service });
  }

  certify(committee, checkpoint) {
    return certify(this.keys, committee, checkpoint);
  }

  forgeAfter(committee) {
    return forgeAfter(this.keys, committee);
  }

  override async [Symbol.asyncDispose]() {
    await Promise.all(this.#closers.map((close) => close()));
    await super[Symbol.asyncDispose]();
  }
}
