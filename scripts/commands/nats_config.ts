import { resolve } from "node:path";
import { nkeys } from "@nats-io/nats-core";
import { Command } from "commander";
import { readCommittee } from "../../host/home/committee_file.ts";
import { exists, readText } from "../../host/home/json_file.ts";
import { serverConfigText } from "../../transport/nats/server_config.ts";
import { integer, lastingFile, port } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly committee: string;
  readonly server: number;
  readonly validatorKeys: string[];
  readonly clientKeys?: string[];
  readonly store: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly websocketPort?: number;
}

/** A file's content is never shown, as it may be a seed. */
function readPublicKey(path: string): string {
  const key = readText(path).trim();
  try {
    if (key.startsWith("U")) return nkeys.fromPublic(key).getPublicKey();
  } catch {
    // Its checksum is wrong.
  }
  const fix = key.startsWith("S") ? "it looks like a seed; give the .pub file" : "see nats-key";
  throw new Error(`${path} is not the public half of a user's nkey: ${fix}`);
}

/** nats-server reads no other escape of JSON's. */
function pathOf(path: string): string {
  if (/\p{Cc}/u.test(path)) throw new Error(`the path ${path} holds a control character`);
  return resolve(path);
}

function tlsOf({ tlsCert, tlsKey }: Flags): { certFile: string; keyFile: string } | undefined {
  if (tlsCert === undefined && tlsKey === undefined) return undefined;
  if (!tlsCert || !tlsKey) throw new Error("--tls-cert and --tls-key go together");
  const missing = [tlsCert, tlsKey].find((path) => !exists(path));
  if (missing) throw new Error(`cannot find ${missing}`);
  return { certFile: pathOf(tlsCert), keyFile: pathOf(tlsKey) };
}

function natsConfig(flags: Flags): void {
  const committee = readCommittee(flags.committee);
  const { server, validatorKeys, clientKeys = [], websocketPort } = flags;
  const entry = committee.members[server]?.nats;
  if (!entry) throw new Error(`--server must be a validator, from 0 to ${committee.size - 1}`);
  if (validatorKeys.length !== committee.size) {
    throw new Error(`--validator-keys needs ${committee.size} files, not ${validatorKeys.length}`);
  }
  const paths = [...validatorKeys, ...clientKeys];
  const keys = paths.map(readPublicKey);
  const repeat = keys.findIndex((key, i) => keys.indexOf(key) < i);
  if (repeat >= 0) {
    throw new Error(`${paths[repeat]} repeats the key in ${paths[keys.indexOf(keys[repeat]!)]}`);
  }
  const tls = tlsOf(flags);
  if (entry.startsWith("tls:") && !tls) throw new Error(`${entry} needs --tls-cert and --tls-key`);
  print(
    serverConfigText({
      committee,
      server,
      validatorKeys: keys.slice(0, committee.size),
      clientKeys: keys.slice(committee.size),
      storeDir: pathOf(flags.store),
      tls,
      websocketPort,
    }).trimEnd(),
  );
}

export const natsConfigCommand: Command = new Command("nats-config")
  .description("print a nats-server configuration that gives each user the least it needs")
  .requiredOption("--committee <file>", "the committee file")
  .requiredOption("--server <index>", "a validator whose entry names this server", integer(0))
  .requiredOption(
    "--validator-keys <files...>",
    "the public nkey that each validator uses on this server, in the committee's order",
  )
  .option("--client-keys <files...>", "the public nkeys of clients")
  .requiredOption("--store <folder>", "where JetStream keeps its streams")
  .option("--tls-cert <file>", "the server's certificate, in PEM", lastingFile)
  .option("--tls-key <file>", "its private key", lastingFile)
  .option("--websocket-port <port>", "also take WebSocket connections, for browsers", port)
  .action(natsConfig);
