import { join } from "node:path";
import { Command } from "commander";
import { entrySchema, memberText } from "../../host/home/committee_file.ts";
import { DEFAULT_HTTP_PORT, writeConfig } from "../../host/home/config.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  KEYS_FILE,
  markUnused,
  MEMBER_FILE,
} from "../../host/home/home.ts";
import { checked, exists, makeFolder, writeTextFile } from "../../host/home/json_file.ts";
import { writeKeys } from "../../host/home/keys_file.ts";
import { publicKeysOf, secretKeysFrom } from "../../protocol/keys.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { port } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

function keygen({ home, nats, httpPort }: { home: string; nats: string; httpPort: number }): void {
  const entry = checked("--nats", entrySchema, nats);
  const keys = secretKeysFrom(secureRandom(32));
  makeFolder(home, 0o700);
  writeKeys(join(home, KEYS_FILE), { keys, marks: { consents: true, firstProtocol: 1 } });
  markUnused(home);
  const member = memberText({ ...publicKeysOf(keys), nats: entry });
  writeTextFile(join(home, MEMBER_FILE), member, { replace: true });
  if (!exists(join(home, CONFIG_FILE))) writeConfig(join(home, CONFIG_FILE), { httpPort });
  print(
    `Keep ${join(home, KEYS_FILE)} secret.`,
    `Send ${join(home, MEMBER_FILE)} to whoever runs the committee command,`,
    `and put the ${COMMITTEE_FILE} that comes back in ${home}.`,
  );
}

export const keygenCommand: Command = new Command("keygen")
  .description("make one validator's home and keys, and their public half for the committee")
  .requiredOption("--home <folder>", "where to write them")
  .requiredOption("--nats <url>", "its NATS server, as the others reach it; + joins a cluster's")
  .option("--http-port <port>", "where it will serve HTTP", port, DEFAULT_HTTP_PORT)
  .action(keygen);
