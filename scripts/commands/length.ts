import { Command } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

async function length(flags: TargetFlags): Promise<void> {
  const signal = stopSignal();
  print(`${await new Target(flags).usingClient({ signal }, (it) => it.length({ signal }))}`);
}

export const lengthCommand: Command = withTarget(new Command("length"))
  .description("print a proven length of the log, which covers all that is final by now")
  .action(length);
