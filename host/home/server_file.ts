// The secrets of a validator that runs its own NATS server.
import { join } from "node:path";
import { nkeys } from "@nats-io/nats-core";
import { z } from "zod";
import { utf8 } from "../../protocol/bytes.ts";
import type { Contact } from "../../protocol/committee.ts";
import { seedSchema } from "../../transport/documents/nkey_schemas.ts";
import { entrySchema } from "./committee_file.ts";
import { exists, jsonText, readJsonFile, readText, writeTextFile } from "./json_file.ts";

export const SERVER_FILE = "server.json";
const FORMAT = "aleph-server/1";

const schema = z.strictObject({
  nats: entrySchema,
  authority: z.base64(),
  authorityKey: z.base64(),
  /** Its login to its own server. Another server could pass a challenge on, so none is shown it. */
  ownSeed: seedSchema,
  /** Its login to the others, which can only read. */
  visitorSeed: seedSchema,
});

export type ServerSecrets = z.output<typeof schema>;

export function newSeed(): string {
  return new TextDecoder().decode(nkeys.createUser().getSeed());
}

export function publicNkeyOf(seed: string): string {
  return nkeys.fromSeed(utf8(seed)).getPublicKey();
}

/** What its committee entry must say. */
export function publicServerOf(
  { nats, authority, visitorSeed }: ServerSecrets,
): Contact {
  return { nats, server: { authority, visitorKey: publicNkeyOf(visitorSeed) } };
}

/** The name was free in release 0.1, so a home may hold a file of its operator's under it. */
export function readServerSecrets(home: string): ServerSecrets | undefined {
  const path = join(home, SERVER_FILE);
  const isOurs = exists(path) && readText(path).includes('"aleph-server/');
  return isOurs ? readJsonFile(path, FORMAT, schema) : undefined;
}

export function writeServerSecrets(home: string, secrets: ServerSecrets): void {
  writeTextFile(join(home, SERVER_FILE), jsonText(FORMAT, secrets), { secret: true });
}

/** Throws unless the home's own entry in a committee file or a change is the one that it gave. */
export function checkOwnEntry(home: string, { nats, server }: Contact, source: string): void {
  const secrets = readServerSecrets(home);
  if (!secrets && !server) return;
  const path = join(home, SERVER_FILE);
  if (!secrets) {
    throw new Error(`${path} is missing or damaged; restore it from the backup of the keys`);
  }
  const own = publicServerOf(secrets);
  const wrong = [
    ...nats === own.nats ? [] : ["address"],
    ...server?.authority === own.server?.authority ? [] : ["authority"],
    ...server?.visitorKey === own.server?.visitorKey ? [] : ["NATS key"],
  ];
  if (wrong.length === 0) return;
  throw new Error(
    `${source} misstates this validator's ${wrong.join(" and ")}, which ${path} holds; ` +
      "have it made again from this home's public file",
  );
}
