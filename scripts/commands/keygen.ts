import { isIP } from "node:net";
import { join } from "node:path";
import { Command, Option } from "commander";
import { entrySchema, memberText } from "../../host/home/committee_file.ts";
import { DEFAULT_HTTP_PORT, writeConfig } from "../../host/home/config.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  KEYS_FILE,
  lockFolder,
  markUnused,
  MEMBER_FILE,
} from "../../host/home/home.ts";
import { checked, exists, makeFolder, writeTextFile } from "../../host/home/json_file.ts";
import { writeKeys } from "../../host/home/keys_file.ts";
import {
  newSeed,
  publicServerOf,
  readServerSecrets,
  SERVER_FILE,
  type ServerSecrets,
  writeServerSecrets,
} from "../../host/home/server_file.ts";
import { publicKeysOf, secretKeysFrom } from "../../protocol/keys.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { DEFAULT_NATS_PORT } from "../cli/local.ts";
import { port } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly home: string;
  readonly host?: string;
  readonly natsPort?: number;
  readonly nats?: string;
  readonly httpPort: number;
}

/** A last label of digits alone would be read as an IP address by some, and not by others. */
function isDnsName(name: string): boolean {
  return name.length <= 253 && !/(^|\.)(\d+|0x[\da-f]*)$/i.test(name) &&
    name.split(".").every((label) => /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i.test(label));
}

async function makeServer(host: string, natsPort: number): Promise<ServerSecrets> {
  const name = host.replace(/^\[(.*:.*)\]$/, "$1");
  if (isIP(name) ? /^[0.:]+$|%/.test(name) : !isDnsName(name)) {
    throw new Error(
      "--host must be the DNS name or the IP address at which the others reach this host; " +
        "a port goes in --nats-port",
    );
  }
  const address = `tls://${name.includes(":") ? `[${name}]` : name}:${natsPort}`;
  const nats = checked("--host", entrySchema, address);
  const { makeAuthority } = await import("../../host/own_server/certificates.ts");
  return { nats, ...await makeAuthority(), ownSeed: newSeed(), visitorSeed: newSeed() };
}

async function keygen({ home, host, natsPort, nats, httpPort }: Flags): Promise<void> {
  if (host === undefined && nats === undefined) {
    throw new Error("give --host to have it run its own NATS server, or --nats to name yours");
  }
  const secrets = host === undefined
    ? undefined
    : await makeServer(host, natsPort ?? DEFAULT_NATS_PORT);
  const entry = secrets ? publicServerOf(secrets) : { nats: checked("--nats", entrySchema, nats) };
  const secretPaths = [KEYS_FILE, ...secrets || readServerSecrets(home) ? [SERVER_FILE] : []]
    .map((name) => join(home, name));
  const taken = secretPaths.find(exists);
  if (taken) throw new Error(`${taken} exists already; it is left as it is`);
  const keys = secretKeysFrom(secureRandom(32));
  makeFolder(home, 0o700);
  // Two runs at once could leave one's keys beside the other's public file.
  using _lock = await lockFolder(home);
  writeKeys(join(home, KEYS_FILE), { keys, marks: { consents: true, firstProtocol: 1 } });
  if (secrets) writeServerSecrets(home, secrets);
  markUnused(home);
  const member = memberText({ ...publicKeysOf(keys), ...entry });
  writeTextFile(join(home, MEMBER_FILE), member, { replace: true });
  if (!exists(join(home, CONFIG_FILE))) writeConfig(join(home, CONFIG_FILE), { httpPort });
  print(
    `Keep ${secretPaths.join(" and ")} secret.`,
    `Send ${join(home, MEMBER_FILE)} to whoever runs the committee command,`,
    `or to a member's operator for change propose --add, and put the ${COMMITTEE_FILE} that comes`,
    `back in ${home}.`,
  );
}

export const keygenCommand: Command = new Command("keygen")
  .description("make one validator's home and keys, and their public half for the committee")
  .requiredOption("--home <folder>", "where to write them")
  .option("--host <name>", "its DNS name or IP address; it then runs its own NATS server there")
  .option("--nats-port <port>", `that server's port (default: ${DEFAULT_NATS_PORT})`, port)
  .addOption(
    new Option("--nats <url>", "a server that you run, as the others reach it; + joins a cluster's")
      .conflicts(["host", "natsPort"]),
  )
  .option("--http-port <port>", "where it will serve HTTP", port, DEFAULT_HTTP_PORT)
  .action(keygen);
