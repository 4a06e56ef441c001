import { Command } from "commander";
import type { Status } from "../../actors/api.ts";
import { printable } from "../../host/text.ts";
import { messageOf } from "../../protocol/errors.ts";
import { type TargetFlags, urlsOf, withTarget } from "../options.ts";
import { statusOf } from "../requests.ts";
import { print } from "../streams.ts";

function describe(url: string, status: Status): string[] {
  const { validator, state, reason, epoch, round, length, queue, forkers, peers } = status;
  return [
    `validator ${validator}  ${state}  epoch ${epoch}  round ${round}  length ${length}  ` +
    `queued ${queue.transactions}  ${url}`,
    ...reason ? [`  ${reason}`] : [],
    ...forkers.length > 0 ? [`  forkers: ${forkers.join(", ")} (${url}/evidence)`] : [],
    ...peers.filter(({ link }) => link !== "up").map(({ validator, link, detail }) =>
      `  peer ${validator}: ${link}${detail ? ` (${detail})` : ""}`
    ),
  ].map(printable);
}

async function status(flags: TargetFlags & { json?: boolean }): Promise<void> {
  const urls = urlsOf(flags);
  const answers = await Promise.allSettled(urls.map(statusOf));
  const first = answers.find((answer) => answer.status === "fulfilled")?.value;
  if (!first) throw (answers[0] as PromiseRejectedResult).reason;
  if (!flags.json) print(printable(`network ${first.network}  ${first.mode}  ${first.committee}`));
  answers.forEach((answer, index) => {
    const url = urls[index]!;
    if (answer.status === "fulfilled") {
      return print(...flags.json ? [JSON.stringify(answer.value)] : describe(url, answer.value));
    }
    const down = { validator: index, state: "unreachable", reason: messageOf(answer.reason) };
    print(flags.json ? JSON.stringify(down) : `validator ${index}  unreachable  ${url}`);
  });
}

export const statusCommand: Command = withTarget(new Command("status"))
  .description("show each validator's health, and the cause where it does not order")
  .option("--json", "print a line of JSON for each validator")
  .action(status);
