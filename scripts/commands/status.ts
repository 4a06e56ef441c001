import { Command } from "commander";
import type { FollowerStatus, Status } from "../../actors/api.ts";
import { printable } from "../../host/io/text.ts";
import { faultsTolerated } from "../../protocol/committee.ts";
import { splitLogin } from "../../transport/client/http.ts";
import { changeLines } from "../cli/change_progress.ts";
import { haltOf, healthOf, leadingOf, type ValidatorHealth } from "../cli/health.ts";
import { anyStatusOf } from "../cli/requests.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

function describeFollower(status: FollowerStatus, url: string | undefined): string[] {
  const { follower, state, reason, protocol, epoch, length, first, warnings, faults, sources } =
    status;
  return [
    `${
      state === "joining" ? follower : `follower ${follower}`
    }  ${state}  protocol ${protocol}  epoch ${epoch}  length ${length}  first ${first}  ${url}`,
    ...reason ? [`  ${reason}`] : [],
    ...warnings.map((warning) => `  warning: ${warning}`),
    ...(faults ?? []).map(({ part, cause }) => `  ${part}: ${cause}`),
    ...sources.flatMap(({ name, detail }) => detail ? [`  ${name}: ${detail}`] : []),
  ];
}

function describe(health: ValidatorHealth, url: string | undefined): string[] {
  if ("follower" in health) return describeFollower(health, url);
  const head = `validator ${health.validator}  ${health.state}`;
  if (health.state === "unreachable") return [`${head}  ${url ?? health.reason}`];
  if (health.state === "reachable") return [`${head}  certified ${health.certified}`];
  const { reason, epoch, round, length, queue, forkers, peers } = health;
  return [
    `${head}  epoch ${epoch}  round ${round}  length ${length}  queued ${queue.transactions}  ${url}`,
    ...reason ? [`  ${reason}`] : [],
    // The first release reports none of these.
    ...(health.warnings ?? []).map((warning) => `  warning: ${warning}`),
    ...(health.faults ?? []).filter(({ cause }) => !reason?.includes(cause))
      .map(({ part, cause }) => `  ${part}: ${cause}`),
    ...forkers.length > 0 ? [`  forkers: ${forkers.join(", ")} (${url}/evidence)`] : [],
    ...peers.filter(({ link }) => link !== "up").map(({ validator, link, detail }) =>
      `  peer ${validator}: ${link}${detail ? ` (${detail})` : ""}`
    ),
  ];
}

/** The first release's status names no protocol. */
function upgradeOf(all: readonly ValidatorHealth[], size: number): string[] {
  const told = all.filter((it) => "peers" in it);
  const old = told.filter((it) => it.protocol === undefined).map((it) => it.validator);
  const stragglers = old.length > 0 ? `; on release 0.1: ${old.join(", ")}` : "";
  if (told.length === 0) return [];
  if (told.some((it) => it.protocol === 2)) {
    return [`protocol 2${stragglers && `${stragglers}, which must be upgraded to take part`}`];
  }
  const consents = [...new Set(told.flatMap((it) => it.consents ?? []))].sort((a, b) => a - b);
  const count = `${consents.length} of the ${size - faultsTolerated(size)} needed`;
  return [
    `protocol 1  consent to protocol 2: ${consents.join(", ") || "none"} (${count})${stragglers}`,
  ];
}

/** Nothing, for a committee that has never changed and is not about to. */
function committeeLines(status: Status | FollowerStatus): string[] {
  // The first release names no members.
  const { members = [], change } = status;
  const isPlain = members.every((number, rank) => number === rank) && !change;
  return isPlain ? [] : [`members ${members.join(", ")}`, ...changeLines(status)];
}

/** By their addresses. One that does not run is no news. */
async function guestsOf({ guestUrls }: Target): Promise<Map<string, ValidatorHealth>> {
  const all = await Promise.all(guestUrls.map((url) => anyStatusOf(url).catch(() => undefined)));
  return new Map(all.flatMap((status, i) => status ? [[guestUrls[i]!, status]] : []));
}

async function status(flags: TargetFlags & { json?: boolean }): Promise<void> {
  const target = new Target(flags);
  const [members, guests] = await Promise.all([healthOf(target), guestsOf(target)]);
  const all = [...members, ...guests.values()];
  const halt = haltOf(target, members);
  if (all.every(({ state }) => state === "unreachable")) throw new Error(halt);
  const told = all.find((it) => "committee" in it);
  if (told && flags.committee && told.committee !== target.committee.hash) {
    throw new Error(
      `the validator is of committee ${told.committee}, not ${target.committee.hash}`,
    );
  }
  if (flags.json) return print(...all.map((health) => JSON.stringify(health)));
  const leading = leadingOf(all);
  const { network, mode } = leading ?? target.committee;
  const urls = target.urls?.concat([...guests.keys()]).map((url) => splitLogin(url).url);
  print(...[
    `network ${network}  ${mode}  ${told?.committee ?? target.committee.hash}`,
    ...upgradeOf(all, told?.validators ?? 0),
    ...leading ? committeeLines(leading) : [],
    ...all.flatMap((health, index) => describe(health, urls?.[index])),
    ...halt && !told ? [halt] : [],
  ].map(printable));
}

export const statusCommand: Command = withTarget(new Command("status"))
  .description("show each validator's health, and the cause where it does not order")
  .option("--json", "print a line of JSON for each validator")
  .action(status);
