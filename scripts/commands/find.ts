import { Command } from "commander";
import { stopSignal, warn } from "../../host/processes/program.ts";
import { CONTENT_HINT, type ContentFlags, contentOf, withContent } from "../cli/content.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

/** Apart from 1, with which it could not find out. */
const MISSING_STATUS = 2;

async function find(flags: TargetFlags & ContentFlags): Promise<void> {
  const content = contentOf(flags);
  if (!content) throw new Error(CONTENT_HINT);
  const signal = stopSignal();
  const position = await new Target(flags).usingClient(
    { signal },
    (client) => client.find(content.data, { key: content.key, signal }),
  );
  if (position !== undefined) return print(`${position}`);
  warn("aleph: that key and data are not within the log's duplicate window");
  Deno.exitCode = MISSING_STATUS;
}

export const findCommand: Command = withContent(withTarget(new Command("find")))
  .description("print a transaction's verified position, or end with status 2 if it has none")
  .action(find);
