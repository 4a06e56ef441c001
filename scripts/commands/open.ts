import { Command } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { integer } from "../cli/options.ts";
import { printData } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

async function open(position: number, flags: TargetFlags): Promise<void> {
  const signal = stopSignal();
  const plaintext = await new Target(flags).usingClient(
    { signal },
    (client) => client.open(position, { signal }),
  );
  if (plaintext) return printData(plaintext);
  throw new Error(`the entry at ${position} has no plaintext: it is not sealed, or is sealed junk`);
}

export const openCommand: Command = withTarget(new Command("open"))
  .description("print a sealed entry's verified plaintext; to a file or a pipe, byte for byte")
  .argument("<position>", "its place in the log", integer(0))
  .action(open);
