import { Command } from "commander";
import { withoutLogins } from "../host/io/text.ts";
import { runMain } from "../host/processes/program.ts";
import { VERSION_TEXT } from "./cli/version.ts";
import { benchCommand } from "./commands/bench.ts";
import { changeCommand } from "./commands/change.ts";
import { clientCommand } from "./commands/client.ts";
import { committeeCommand } from "./commands/committee.ts";
import { exportCommand } from "./commands/export.ts";
import { findCommand } from "./commands/find.ts";
import { followCommand } from "./commands/follow.ts";
import { getCommand } from "./commands/get.ts";
import { initCommand } from "./commands/init.ts";
import { inspectCommand } from "./commands/inspect.ts";
import { keygenCommand } from "./commands/keygen.ts";
import { lengthCommand } from "./commands/length.ts";
import { natsConfigCommand } from "./commands/nats_config.ts";
import { natsKeyCommand } from "./commands/nats_key.ts";
import { nodeCommand } from "./commands/node.ts";
import { openCommand } from "./commands/open.ts";
import { replayCommand } from "./commands/replay.ts";
import { signAgainCommand } from "./commands/sign_again.ts";
import { simCommand } from "./commands/sim.ts";
import { statusCommand } from "./commands/status.ts";
import { submitCommand } from "./commands/submit.ts";
import { tailCommand } from "./commands/tail.ts";
import { testCommand } from "./commands/test.ts";
import { tossCommand } from "./commands/toss.ts";
import { upgradeCommand } from "./commands/upgrade.ts";
import { verifyCommand } from "./commands/verify.ts";

export const program: Command = new Command("aleph")
  .description("Byzantine fault tolerant atomic broadcast over NATS JetStream")
  .version(VERSION_TEXT, "--version", "print the release, and the protocols and formats it reads");

for (
  const command of [
    nodeCommand,
    followCommand,
    initCommand,
    keygenCommand,
    committeeCommand,
    changeCommand,
    clientCommand,
    natsKeyCommand,
    natsConfigCommand,
    signAgainCommand,
    upgradeCommand,
    submitCommand,
    tailCommand,
    lengthCommand,
    getCommand,
    openCommand,
    findCommand,
    statusCommand,
    inspectCommand,
    tossCommand,
    verifyCommand,
    exportCommand,
    replayCommand,
    simCommand,
    benchCommand,
    testCommand,
  ]
) program.addCommand(command.showHelpAfterError("(see --help)"));

for (const command of changeCommand.commands) command.showHelpAfterError("(see --help)");

for (const command of [program, ...program.commands, ...changeCommand.commands]) {
  command.configureOutput({ outputError: (text, write) => write(withoutLogins(text)) });
}

if (import.meta.main) await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
