import { Command } from "commander";
import { printable } from "../../host/io/text.ts";
import { splitLogin } from "../../transport/client/http.ts";
import { haltOf, healthOf, type ValidatorHealth } from "../cli/health.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

function describe(health: ValidatorHealth, url: string | undefined): string[] {
  const head = `validator ${health.validator}  ${health.state}`;
  if (health.state === "unreachable") return [`${head}  ${url ?? health.reason}`];
  if (health.state === "reachable") return [`${head}  certified ${health.certified}`];
  const { reason, epoch, round, length, queue, forkers, peers } = health;
  return [
    `${head}  epoch ${epoch}  round ${round}  length ${length}  queued ${queue.transactions}  ${url}`,
    ...reason ? [`  ${reason}`] : [],
    // The first release reports no faults.
    ...(health.faults ?? []).filter(({ cause }) => !reason?.includes(cause))
      .map(({ part, cause }) => `  ${part}: ${cause}`),
    ...forkers.length > 0 ? [`  forkers: ${forkers.join(", ")} (${url}/evidence)`] : [],
    ...peers.filter(({ link }) => link !== "up").map(({ validator, link, detail }) =>
      `  peer ${validator}: ${link}${detail ? ` (${detail})` : ""}`
    ),
  ];
}

async function status(flags: TargetFlags & { json?: boolean }): Promise<void> {
  const target = new Target(flags);
  const all = await healthOf(target);
  const halt = haltOf(target, all);
  if (all.every(({ state }) => state === "unreachable")) throw new Error(halt);
  const told = all.find((it) => "peers" in it);
  if (told && flags.committee && told.committee !== target.committee.hash) {
    throw new Error(
      `the validator is of committee ${told.committee}, not ${target.committee.hash}`,
    );
  }
  if (flags.json) return print(...all.map((health) => JSON.stringify(health)));
  const { network, mode } = told ?? target.committee;
  const urls = target.urls?.map((url) => splitLogin(url).url);
  print(...[
    `network ${network}  ${mode}  ${told?.committee ?? target.committee.hash}`,
    ...all.flatMap((health, index) => describe(health, urls?.[index])),
    ...halt && !told ? [halt] : [],
  ].map(printable));
}

export const statusCommand: Command = withTarget(new Command("status"))
  .description("show each validator's health, and the cause where it does not order")
  .option("--json", "print a line of JSON for each validator")
  .action(status);
