import { Command } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { entryJson } from "../cli/content.ts";
import { integer } from "../cli/options.ts";
import { print, printData } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

interface Flags extends TargetFlags {
  readonly json?: boolean;
}

async function get(position: number, flags: Flags): Promise<void> {
  const signal = stopSignal();
  const entry = await new Target(flags).usingClient(
    { signal },
    (client) => client.get(position, { signal }),
  );
  if (flags.json) print(entryJson(entry));
  else printData(entry.data);
}

export const getCommand: Command = withTarget(new Command("get"))
  .description("print one verified entry's data; to a file or a pipe, byte for byte")
  .argument("<position>", "its place in the log", integer(0))
  .option("--json", "print a line of JSON, with its id, key and time")
  .action(get);
