// Flags that several commands share.
import { join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { readCommittee } from "../host/committee_file.ts";
import { httpUrlOf, readConfig } from "../host/config.ts";
import { COMMITTEE_FILE, CONFIG_FILE, homeIn, readHome } from "../host/home.ts";
import { exists } from "../host/json_file.ts";
import { type Committee, DEFAULT_PARAMETERS, type Mode } from "../protocol/committee.ts";

export const DEFAULT_DIR = ".aleph";

/** A parser for a flag's whole number. */
export function integer(
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
    throw new InvalidArgumentError(`It must be a whole number, ${range}.`);
  };
}

export const port: (text: string) => number = integer(1, 65535);

export function modeOption(): Option {
  return new Option("--mode <mode>", "quick: QuickAleph (the default); rbc: Aleph over ch-RBC")
    .choices(["quick", "rbc"]);
}

export interface RuleFlags {
  readonly network: string;
  readonly mode?: Mode;
  readonly epochRounds: number;
}

/** The flags of the commands that make a committee. */
export function withRules(command: Command): Command {
  return command
    .option("--network <name>", "its name in NATS subjects", "dev")
    .addOption(modeOption())
    .option(
      "--epoch-rounds <rounds>",
      "heads in an epoch",
      integer(1),
      DEFAULT_PARAMETERS.epochRounds,
    );
}

export interface TargetFlags {
  readonly dir: string;
  readonly home?: string;
  readonly url?: string;
  readonly committee?: string;
}

function httpUrl(text: string): string {
  const url = URL.parse(text.includes("://") ? text : `http://${text}`);
  if (url && /^https?:$/.test(url.protocol)) return url.origin + url.pathname.replace(/\/+$/, "");
  throw new InvalidArgumentError("It must be like http://127.0.0.1:7400.");
}

/** The flags of the commands that work on a network's files. */
export function withFolder(command: Command): Command {
  return command
    .option("--dir <folder>", "a local network's folder", DEFAULT_DIR)
    .addOption(
      new Option("--home <folder>", "one validator's home, in place of --dir").conflicts("dir"),
    );
}

/** The flags of the commands that talk to validators over HTTP. */
export function withTarget(command: Command): Command {
  return withFolder(command).option("--url <url>", "one validator's HTTP address", httpUrl);
}

export function withCommittee(command: Command): Command {
  return command.option(
    "--committee <file>",
    "the committee file; by default that of --dir or --home",
  );
}

export function committeeOf({ committee, home, dir }: TargetFlags): Committee {
  if (committee) return readCommittee(committee);
  if (home) return readHome(home).committee;
  if (exists(join(dir, COMMITTEE_FILE))) return readCommittee(join(dir, COMMITTEE_FILE));
  throw new Error(
    `${dir} has no ${COMMITTEE_FILE}; start a network with the node command, or name another (see --help)`,
  );
}

/** The HTTP addresses that the flags stand for. */
export function urlsOf(flags: TargetFlags): string[] {
  if (flags.url) return [flags.url];
  if (flags.home) return [httpUrlOf(readHome(flags.home).config)];
  return committeeOf({ dir: flags.dir }).members.map((_, index) =>
    httpUrlOf(readConfig(join(homeIn(flags.dir, index), CONFIG_FILE)))
  );
}
