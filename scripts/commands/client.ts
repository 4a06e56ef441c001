import { resolve } from "node:path";
import { Command, Option } from "commander";
import { readCommittee, readNetwork } from "../../host/home/committee_file.ts";
import { findIdentity, type Home, readHome } from "../../host/home/home.ts";
import { checked, exists, writeTextFile } from "../../host/home/json_file.ts";
import { newSeed, publicNkeyOf, readServerSecrets } from "../../host/home/server_file.ts";
import { changeClients, clientNameSchema } from "../../host/own_server/clients_file.ts";
import { followHandovers, handoversOf } from "../../protocol/change/handover.ts";
import { allSeatsOf, type Committee } from "../../protocol/committee.ts";
import { clientText } from "../../transport/documents/client_format.ts";
import { publicNkeySchema } from "../../transport/documents/nkey_schemas.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly home?: string;
  readonly committee?: string;
  readonly key?: string;
  readonly remove?: boolean;
}

/** The public key in a client's file, if that is what it is. */
function keyIn(path: string): string | undefined {
  try {
    const { nkeySeed } = readNetwork(path);
    return nkeySeed && publicNkeyOf(nkeySeed);
  } catch {
    return undefined;
  }
}

/** Gives the public half of the new file's key. */
function makeFile(name: string, committee: Committee): string {
  const [path, seed] = [`${name}.json`, newSeed()];
  // A run may have ended before it admitted the client. But the key may also be one that was removed.
  const earlier = exists(path) && keyIn(path);
  if (earlier) {
    throw new Error(
      `${path} exists already; move it away for a new key, or admit it with --key ${earlier}`,
    );
  }
  writeTextFile(path, clientText(committee, seed), { secret: true });
  const key = publicNkeyOf(seed);
  print(
    `Wrote ${path}, which is secret. The client uses it in place of the committee file.`,
    "Each operator who has yet to admit it runs:",
    `  aleph client ${name} --home HOME --key ${key}`,
  );
  return key;
}

/** Gives the client's file a later committee of its network, if that is what these are. */
function renewFile(name: string, committee: Committee): boolean {
  const path = `${name}.json`;
  if (!keyIn(path)) return false;
  const { committee: known, nkeySeed } = readNetwork(path);
  if (known.hash !== committee.hash || known.ordinal >= committee.ordinal) return false;
  // It throws unless the committee that the client trusts has handed over to this one.
  followHandovers(known, handoversOf(committee));
  writeTextFile(path, clientText(committee, nkeySeed!), { secret: true, replace: true });
  print(`${path} now names members ${committee.numbers.join(", ")}. Its key is the same.`);
  return true;
}

async function admit(name: string, { dir, committee }: Home, key?: string): Promise<void> {
  if (key !== undefined && allSeatsOf(committee).some(({ server }) => server?.visitorKey === key)) {
    throw new Error("that key is a validator's");
  }
  await changeClients(dir, (clients, hasRoom) => {
    const same = clients.find((it) => it.name === name || it.key === key);
    if (same?.name === name && same.key === key) return clients;
    if (same) throw new Error(`${same.name} is admitted already; remove it first`);
    if (!hasRoom) throw new Error(`${clients.length} clients are the most; remove one first`);
    return [...clients, { name, key: key ?? makeFile(name, committee) }];
  });
  print(`Admitted ${name} to this validator's server.`);
}

async function remove(name: string, { dir }: Home): Promise<void> {
  await changeClients(dir, (clients) => {
    if (clients.some((it) => it.name === name)) return clients.filter((it) => it.name !== name);
    const names = clients.map((it) => it.name).join(", ") || "none";
    throw new Error(`no client is named ${name}; those admitted are: ${names}`);
  });
  print(`Removed ${name} from this validator's server. Each other operator decides alone.`);
}

async function client(name: string, flags: Flags): Promise<void> {
  checked("the client's name", clientNameSchema, name);
  if (flags.key !== undefined) checked("--key", publicNkeySchema, flags.key);
  if (!flags.home) {
    if (flags.key || flags.remove) throw new Error("--key and --remove go with --home");
    if (!flags.committee) throw new Error("give --home, or --committee to make the file alone");
    const committee = readCommittee(flags.committee);
    return void (renewFile(name, committee) || makeFile(name, committee));
  }
  const home = readHome(flags.home, { committee: flags.committee && resolve(flags.committee) });
  // It throws if the file misstates the home. A newcomer admits clients before it is in the file.
  findIdentity(home);
  if (!readServerSecrets(home.dir)) {
    throw new Error(`${flags.home} runs no NATS server of its own; see nats-config --client-keys`);
  }
  await (flags.remove ? remove(name, home) : admit(name, home, flags.key));
}

export const clientCommand: Command = new Command("client")
  .description("admit a client to a validator's own NATS server and write its file, or remove it")
  .argument("<name>", "what this operator calls it; its file is <name>.json")
  .option("--home <folder>", "the validator's home; it may be running")
  .option(
    "--committee <file>",
    "the committee file; without --home, the file is made or brought up to date",
  )
  .option("--key <key>", "admit a client that has its file already, by its public key")
  .addOption(new Option("--remove", "remove it, and end its connections").conflicts("key"))
  .action(client);
