import { Command, Option } from "commander";
import { DEFAULT_HTTP_PORT, type Overrides, overridesOf } from "../../host/home/config.ts";
import { readHome } from "../../host/home/home.ts";
import { readServerSecrets } from "../../host/home/server_file.ts";
import { OwnServer } from "../../host/own_server/own_server.ts";
import { onHangUp, stopSignal } from "../../host/processes/program.ts";
import { spawnValidator } from "../../host/processes/validator_process.ts";
import { MAX_VALIDATORS } from "../../protocol/committee.ts";
import { attend, withHostOptions } from "../cli/hosting.ts";
import { DEFAULT_NATS_PORT, type LocalFlags, runLocalNetwork } from "../cli/local.ts";
import { DEFAULT_DIR, integer, lastingFile, modeOption, port } from "../cli/options.ts";

type Flags = LocalFlags & Overrides & { readonly home?: string };

async function runHome(path: string, overrides: Overrides, stopping: AbortSignal): Promise<void> {
  const home = readHome(path, overrides);
  const secrets = readServerSecrets(home.dir);
  const server = secrets && new OwnServer(home, secrets);
  try {
    await server?.start(stopping);
    if (!stopping.aborted) await attend(spawnValidator(home, overrides), stopping);
  } finally {
    await server?.close();
  }
}

function node(flags: Flags): Promise<void> {
  // What starts now reads its credentials anyway.
  onHangUp(() => {});
  const overrides = overridesOf(flags);
  if (flags.home) return runHome(flags.home, overrides, stopSignal());
  if (flags.committee) throw new Error("--committee goes with --home");
  return runLocalNetwork(flags, overrides, stopSignal());
}

export const nodeCommand: Command = withHostOptions(
  new Command("node")
    .description("run a local network with its own NATS server or, with --home, one validator")
    .option("--dir <folder>", "the local network's folder; run again, it resumes", DEFAULT_DIR)
    .option(
      "--validators <count>",
      "the local network's size (default: 4)",
      integer(1, MAX_VALIDATORS),
    )
    .addOption(modeOption())
    .option(
      "--nats-port <port>",
      `the local network's NATS port (default: ${DEFAULT_NATS_PORT})`,
      port,
    )
    .option(
      "--http-port <port>",
      `the HTTP port; locally validator i adds i (default: ${DEFAULT_HTTP_PORT})`,
      port,
    )
    .addOption(
      new Option("--home <folder>", "run the one validator of this home")
        .conflicts(["dir", "validators", "mode", "natsPort"]),
    )
    .option(
      "--committee <file>",
      "with --home: the committee file, if it is not in or beside the home",
      lastingFile,
    )
    .option("--feed", "publish the log to aleph.<network>.log.<i>"),
).action(node);
