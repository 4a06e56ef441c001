import { Command } from "commander";
import {
  DEFAULT_FOLLOWER_PORT,
  ensureFollowerHome,
  readFollowerHome,
  serversOf,
} from "../../host/follower/follower_home.ts";
import { type Overrides, overridesOf } from "../../host/home/config.ts";
import { onHangUp, stopSignal } from "../../host/processes/program.ts";
import { spawnHome } from "../../host/processes/validator_process.ts";
import { attend, withHostOptions } from "../cli/hosting.ts";
import { lastingFile, port } from "../cli/options.ts";

function follow(flags: Overrides & { readonly home: string }): Promise<void> {
  // What starts now reads its credentials anyway.
  onHangUp(() => {});
  const [overrides, stopping] = [overridesOf(flags), stopSignal()];
  ensureFollowerHome(flags.home, overrides);
  const home = readFollowerHome(flags.home, overrides);
  const reach = { entries: serversOf(home), written: [] };
  return attend(spawnHome("host/processes/follower_main.ts", home, reach, overrides), stopping);
}

export const followCommand: Command = withHostOptions(
  new Command("follow")
    .description("keep a verified copy of the log and serve it, without keys or a vote")
    .requiredOption("--home <folder>", "its home; a new one keeps the settings given here")
    .option("--committee <file>", "the committee file, which a new home needs", lastingFile)
    .option("--http-port <port>", `the HTTP port (default: ${DEFAULT_FOLLOWER_PORT})`, port)
    .option("--feed", "publish the log to aleph.<network>.follower.<name>.log")
    .option("--feed-server <url>", "the NATS server for that (default: the first member's)")
    .option("--sources-only", "ask the --sources alone, and no validator"),
).action(follow);
