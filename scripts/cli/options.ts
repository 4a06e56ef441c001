// Flags that several commands share.
import { type Command, InvalidArgumentError, Option } from "commander";
import { DEFAULT_PARAMETERS, type Mode } from "../../protocol/committee.ts";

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

export const validatorNumber: (text: string) => number = integer(0, 2 ** 32 - 1);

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

export interface FolderFlags {
  readonly dir: string;
  readonly home?: string;
  readonly committee?: string;
}

/** The flags of the commands that work on a network's files. */
export function withFolder(command: Command): Command {
  return command
    .option("--dir <folder>", "a local network's folder", DEFAULT_DIR)
    .addOption(
      new Option("--home <folder>", "one validator's home, in place of --dir").conflicts("dir"),
    )
    .option("--committee <file>", "the committee file; by default that of --dir or --home");
}

/** A parser for the name of a file that must be there later on, as `-` would not be. */
export function lastingFile(text: string): string {
  if (text !== "-") return text;
  throw new InvalidArgumentError("It must be a file, since it is read again later.");
}
