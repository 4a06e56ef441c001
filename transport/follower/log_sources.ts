import type { LogSource } from "../../actors/fetch/log_source.ts";
import type { Committee } from "../../protocol/committee.ts";
import { type Ask, askerOf, type Channel } from "../client/channel.ts";
import { Fault } from "../client/fault.ts";
import { splitLogin } from "../client/http.ts";
import { httpChannel } from "../client/http_channel.ts";
import { OldValidators } from "../client/old_validators.ts";

const TOO_OLD = "it runs release 0.1, which cannot serve followers; upgrade it";

function sourceOver(
  committee: Committee,
  channel: Channel,
  index: number,
): Omit<LogSource, "name" | "isValidator"> {
  const asker = (signal: AbortSignal): Ask => (query, ...expected) => {
    // Learned anew each time, so that an upgrade is noticed.
    const oldValidators = new OldValidators();
    return askerOf({ channel, committee, oldValidators }, index, signal)(query, ...expected).catch(
      (error) => {
        const isOld = error instanceof Fault && error.kind === "bad-request";
        throw isOld ? new Fault("mismatch", TOO_OLD) : error;
      },
    );
  };
  return {
    tip: (blocks, signal) => asker(signal)({ type: "tip", blocks }, "tip"),
    async blocks(height, end, signal) {
      const answer = await asker(signal)({ type: "blocks", height, end }, "segment", "tip");
      return answer.type === "tip" ? answer : answer.segment;
    },
    start: async (signal) => (await asker(signal)({ type: "start" }, "start")).start,
    window: async (height, signal) =>
      (await asker(signal)({ type: "window", height }, "window")).part,
  };
}

export function validatorSources(committee: Committee, channel: Channel): LogSource[] {
  return committee.members.map((_, index) => ({
    name: `validator ${index}`,
    isValidator: true,
    ...sourceOver(committee, channel, index),
  }));
}

/** `url` may hold a login. */
export function followerSource(
  committee: Committee,
  url: string,
  channel: Channel = httpChannel([url]),
): LogSource {
  return { name: splitLogin(url).url, isValidator: false, ...sourceOver(committee, channel, 0) };
}
