import { nkeys } from "@nats-io/nats-core";
import { Command } from "commander";
import { writeTextFile } from "../../host/home/json_file.ts";
import { lastingFile } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

function natsKey(path: string): void {
  const pair = nkeys.createUser();
  writeTextFile(path, `${new TextDecoder().decode(pair.getSeed())}\n`, { secret: true });
  writeTextFile(`${path}.pub`, `${pair.getPublicKey()}\n`, { replace: true });
  print(`Keep ${path} secret. Its public half, for nats-config, is ${path}.pub.`);
}

export const natsKeyCommand: Command = new Command("nats-key")
  .description("make an nkey with which a validator or a client logs in to NATS")
  .argument("<file>", "where to write the seed; the public half gets .pub added", lastingFile)
  .action(natsKey);
