import { resolve } from "node:path";
import { nkeys } from "@nats-io/nats-core";
import { Command } from "commander";
import { readChange, readCommittee } from "../../host/home/committee_file.ts";
import { readHome } from "../../host/home/home.ts";
import { exists, readText } from "../../host/home/json_file.ts";
import { allSeatsOf, type Committee, seatsOf } from "../../protocol/committee.ts";
import { configTextOf, type Seat } from "../../transport/nats/server_config.ts";
import { lastingFile, port, validatorNumber } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly committee?: string;
  readonly home?: string;
  readonly change?: string;
  readonly firstNumber?: number;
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

function committeeOf({ committee, home }: Flags): Committee {
  if (home) return readHome(home, { committee: committee && resolve(committee) }).committee;
  if (committee) return readCommittee(committee);
  throw new Error("give --committee or --home");
}

/** The members, and then those that the change adds. */
function seatsFor(
  committee: Committee,
  { change: path, firstNumber }: Flags,
): Omit<Seat, "nkey">[] {
  if (!path && firstNumber !== undefined) throw new Error("--first-number goes with --change");
  if (!path) return seatsOf(committee);
  const { begun, ordinal, kept, added } = readChange(path, committee);
  if (ordinal !== committee.ordinal) {
    const fix = ordinal < committee.ordinal ? "it is over, so leave it out" : "give a newer file";
    throw new Error(`${path} is not a change of this committee; ${fix}`);
  }
  const least = 1 + Math.max(...allSeatsOf(committee).map(({ number }) => number));
  // A change that was cancelled has spent numbers, of which no file tells.
  if (firstNumber === undefined && begun > ordinal && added.length > 0) {
    throw new Error("give --first-number: the first that change propose, approve or show names");
  }
  const first = firstNumber ?? least;
  if (first < least) throw new Error(`--first-number must be ${least} or more`);
  return [
    ...seatsOf(committee).map((seat) => ({ ...seat, leaves: !kept.includes(seat.number) })),
    ...added.map((member, i) => ({ ...member, number: first + i })),
  ];
}

function natsConfig(flags: Flags): void {
  const committee = committeeOf(flags);
  const seats = seatsFor(committee, flags);
  const { server, validatorKeys, clientKeys = [], websocketPort } = flags;
  const numbers = seats.map(({ number }) => number);
  const choice = numbers.at(-1) === seats.length - 1
    ? `from 0 to ${seats.length - 1}`
    : `of ${numbers.join(", ")}`;
  const entry = seats.find(({ number }) => number === server)?.nats;
  if (!entry) throw new Error(`--server must be a validator, ${choice}`);
  if (validatorKeys.length !== seats.length) {
    throw new Error(
      `--validator-keys needs ${seats.length} files, not ${validatorKeys.length}: ` +
        `one for each validator ${choice}`,
    );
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
    configTextOf(committee, seats.map((seat, i) => ({ ...seat, nkey: keys[i]! })), {
      server,
      clientKeys: keys.slice(seats.length),
      storeDir: pathOf(flags.store),
      tls,
      websocketPort,
    }).trimEnd(),
  );
}

export const natsConfigCommand: Command = new Command("nats-config")
  .description("print a nats-server configuration that gives each user the least it needs")
  .option("--committee <file>", "the committee file")
  .option("--home <folder>", "a validator's home, for the newest committee that it knows of")
  .option("--change <file>", "a change that is proposed or under way, to let its newcomers in")
  .option(
    "--first-number <number>",
    "the first newcomer's number, which is needed once a change has been cancelled",
    validatorNumber,
  )
  .requiredOption("--server <index>", "a validator whose entry names this server", validatorNumber)
  .requiredOption(
    "--validator-keys <files...>",
    "the public nkey that each validator uses on this server, by ascending number",
  )
  .option("--client-keys <files...>", "the public nkeys of clients")
  .requiredOption("--store <folder>", "where JetStream keeps its streams")
  .option("--tls-cert <file>", "the server's certificate, in PEM", lastingFile)
  .option("--tls-key <file>", "its private key", lastingFile)
  .option("--websocket-port <port>", "also take WebSocket connections, for browsers", port)
  .action(natsConfig);
