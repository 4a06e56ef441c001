import { HandedOver, type LogSource, type SourceCall } from "../../actors/fetch/log_source.ts";
import { type Ask, exchange, expect } from "../client/asker.ts";
import type { Channel } from "../client/channel.ts";
import { Fault } from "../client/fault.ts";
import { splitLogin } from "../client/http.ts";
import { httpChannel } from "../client/http_channel.ts";
import { OldValidators } from "../client/old_validators.ts";

const TOO_OLD = "it runs release 0.1, which cannot serve followers; upgrade it";

function sourceOver(channel: Channel, validator: number, name: string): LogSource {
  const asker = (call: SourceCall): Ask => async (query, ...expected) => {
    // Learned anew each time, so that an upgrade is noticed.
    const oldValidators = new OldValidators();
    const answer = await exchange({ ...call, channel, validator, detour: 0, oldValidators }, query);
    if (answer.type === "handovers") throw new HandedOver(answer.handovers);
    if (answer.type === "refused" && answer.code === "bad-request") {
      throw new Fault("mismatch", TOO_OLD);
    }
    return expect(query, answer, expected);
  };
  return {
    name,
    tip: (blocks, call) => asker(call)({ type: "tip", blocks }, "tip"),
    async blocks(height, end, call) {
      const answer = await asker(call)({ type: "blocks", height, end }, "segment", "tip");
      return answer.type === "tip" ? answer : answer.segment;
    },
    start: async (call) => (await asker(call)({ type: "start" }, "start")).start,
    window: async (height, call) => (await asker(call)({ type: "window", height }, "window")).part,
  };
}

/** For `FollowerPlan.validatorSource`. Over `natsChannel` it reaches the members of every committee. */
export function validatorSourceOver(channel: Channel): (validator: number) => LogSource {
  return (validator) => sourceOver(channel, validator, `validator ${validator}`);
}

/** `url` may hold a login. */
export function followerSource(url: string, channel: Channel = httpChannel([url])): LogSource {
  return sourceOver(channel, 0, splitLogin(url).url);
}
