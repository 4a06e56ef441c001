// What `node` and `follow` share.
import { type Command, Option } from "commander";
import type { Child } from "../../host/processes/child.ts";
import { onHangUp } from "../../host/processes/program.ts";
import { aborted } from "../../transport/timing/pause.ts";

/** A process cannot give up some of its permissions and keep others, so a child does the work. */
export async function attend(child: Child, stopping: AbortSignal): Promise<void> {
  onHangUp(() => child.signal("SIGHUP"));
  aborted(stopping).then(() => child.stop());
  const status = await child.exited;
  if (!stopping.aborted) Deno.exitCode = status;
}

export function withHostOptions(command: Command): Command {
  return command
    .option(
      "--sources <urls>",
      "followers to copy the log from: HTTP addresses, with commas between",
    )
    .option(
      "--retain <size or age>",
      "prune the log to this, such as 500GB or 30d (default: keep all)",
    )
    .option("--http-host <address>", "where HTTP listens (default: 127.0.0.1)")
    .addOption(
      new Option("--log-level <level>", "the least that is logged").choices([
        "debug",
        "info",
        "warn",
        "error",
      ]),
    )
    .addOption(new Option("--log-format <format>", "how it is logged").choices(["text", "json"]));
}
