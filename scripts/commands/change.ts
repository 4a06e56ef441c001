import { resolve } from "node:path";
import { Command, Option } from "commander";
import { Operator } from "../../host/change/operator.ts";
import {
  describeChange,
  faultOfProposal,
  type Situation,
  warningsOf,
} from "../../host/change/review.ts";
import { readChange, readMemberAt } from "../../host/home/committee_file.ts";
import { overridesOf } from "../../host/home/config.ts";
import { readHome } from "../../host/home/home.ts";
import { errorSink } from "../../host/io/sink.ts";
import { printable } from "../../host/io/text.ts";
import { bypassProxy, warn } from "../../host/processes/program.ts";
import { type Change, changeHash } from "../../protocol/change/change.ts";
import { changeStatusOf } from "../../protocol/change/progress.ts";
import type { Mode } from "../../protocol/committee.ts";
import { changeText } from "../../transport/documents/change_format.ts";
import { changeLines } from "../cli/change_progress.ts";
import { healthOf, leadingOf } from "../cli/health.ts";
import { integer, validatorNumber } from "../cli/options.ts";
import { askYes, print } from "../cli/streams.ts";
import { httpUrl, Target, type TargetFlags, withTarget } from "../cli/target.ts";

interface HomeFlags {
  readonly home: string;
  readonly committee?: string;
  readonly url?: string;
}

interface ProposeFlags extends HomeFlags {
  readonly add?: string[];
  readonly remove?: number[];
  readonly mode?: Mode;
  readonly epochRounds?: number;
  readonly epochBytes?: number;
}

function operatorOf({ home: path, committee: file, url }: HomeFlags): Operator {
  const committee = file && file !== "-" ? resolve(file) : file;
  const home = readHome(path, { ...overridesOf(), ...committee && { committee } });
  bypassProxy(home.config.httpHost);
  return new Operator(home, {
    url: url === undefined ? undefined : httpUrl(url),
    onWait: (cause) => warn(`waiting: ${cause}`),
  });
}

function warnOf({ committee }: Situation, change: Change): void {
  for (const warning of warningsOf(committee, change)) warn(`warning: ${warning}`);
}

function printProgress({ committee, standing }: Situation): void {
  const change = changeStatusOf(committee, standing);
  print(...changeLines({ change, validators: committee.size }));
}

async function propose({ add = [], remove, ...flags }: ProposeFlags): Promise<void> {
  const operator = operatorOf(flags);
  const added = add.map(readMemberAt);
  const situation = await operator.look();
  const change = operator.propose(situation, { ...flags, added, removed: remove });
  print(changeText(situation.committee, change).trimEnd());
  warn(describeChange(situation, change).join("\n"));
  warnOf(situation, change);
}

async function approve(file: string, flags: HomeFlags & { yes?: boolean }): Promise<void> {
  if (!flags.yes && [file, flags.committee].includes("-")) {
    throw new Error("with a file on standard input it cannot ask; give --yes");
  }
  const operator = operatorOf(flags);
  const change = readChange(file, operator.home.committee);
  const situation = await operator.look();
  const { committee, standing } = situation;
  if (standing.underway?.hash === changeHash(committee, change)) {
    print("This change has begun already, and needs no more approvals.");
    return printProgress(situation);
  }
  const fault = faultOfProposal(situation, change);
  if (fault) throw new Error(`the change is refused: ${fault}`);
  const { index } = operator.signerIn(situation);
  print(...describeChange(situation, change).map(printable));
  warnOf(situation, change);
  await errorSink.flush();
  const question = "Compare the fingerprint with the other operators'. Approve? [y/N] ";
  if (!flags.yes && !askYes(question)) throw new Error("not approved; answer y, or give --yes");
  const after = await operator.approve(change);
  const hasBegun = after.standing.begun > change.begun;
  print(hasBegun ? "The change has begun." : `Validator ${index} has approved the change.`);
  printProgress(after);
}

async function cancel(flags: HomeFlags): Promise<void> {
  const operator = operatorOf(flags);
  const before = await operator.look();
  const { index } = operator.signerIn(before);
  const after = await operator.cancel();
  const wasUnderway = before.standing.underway || after.standing.begun > before.standing.begun;
  print(
    after.standing.underway
      ? `Validator ${index} has cancelled. The change goes on until a quorum has.`
      : wasUnderway
      ? "The change is cancelled."
      : `No change is under way, and validator ${index} now approves none.`,
  );
  printProgress(after);
}

async function show(flags: TargetFlags & { json?: boolean }): Promise<void> {
  const target = new Target(flags);
  if (!target.urls) throw new Error("it asks over HTTP; give --home, --dir or --url");
  const all = await healthOf(target);
  const status = leadingOf(all);
  if (!status) throw new Error(all.find((it) => it.state === "unreachable")?.reason);
  const { members, change = null, protocol } = status;
  if (flags.json) return print(JSON.stringify({ members, change }));
  if (protocol !== 2) return print("The network runs protocol 1, which has no changes.");
  const lines = change ? changeLines(status) : ["No change is being approved or is under way."];
  print(...[`members ${members.join(", ")}`, ...lines].map(printable));
}

function withHome(command: Command): Command {
  return command
    .requiredOption("--home <folder>", "the validator's home")
    .option("--committee <file>", "the committee file, if it is not in or beside the home")
    .option("--url <url>", "any running validator's HTTP address (default: the home's)");
}

export const changeCommand: Command = new Command("change")
  .description("add, remove and replace validators, or change the mode or the epoch limits")
  .addCommand(
    withHome(new Command("propose"))
      .description("print a change, for the operators to approve")
      .option("--add <files...>", "a newcomer's public.json; numbers are given in this order")
      .option(
        "--remove <validators...>",
        "a member that is to leave",
        (text: string, earlier: number[] = []) => [...earlier, validatorNumber(text)],
      )
      .addOption(new Option("--mode <mode>", "the new mode").choices(["quick", "rbc"]))
      .option("--epoch-rounds <rounds>", "the most heads in an epoch", integer(1, 2 ** 32 - 1))
      .option("--epoch-bytes <bytes>", "the weight at which an epoch ends", integer(1))
      .action(propose),
  )
  .addCommand(
    withHome(new Command("approve"))
      .description(
        "show what a change would do, ask, and approve it; a quorum's approvals begin it",
      )
      .argument("<file>", "what propose printed")
      .option("--yes", "do not ask")
      .action(approve),
  )
  .addCommand(
    withHome(new Command("cancel"))
      .description("withdraw an approval, or cancel the change under way; that takes a quorum")
      .action(cancel),
  )
  .addCommand(
    withTarget(new Command("show"))
      .description("show how far a change is, and whom it waits for")
      .option("--json", "print the members and the change as JSON")
      .action(show),
  );
