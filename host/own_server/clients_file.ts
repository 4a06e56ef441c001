// The clients that a validator's own server lets in. Only their public keys are here.
import { join } from "node:path";
import { z } from "zod";
import { publicNkeySchema } from "../../transport/documents/nkey_schemas.ts";
import { lockFolder } from "../home/home.ts";
import { exists, jsonText, readJsonFile, writeTextFile } from "../home/json_file.ts";
import { SERVER_FILE } from "../home/server_file.ts";

const CLIENTS_FILE = "clients.json";
const FORMAT = "aleph-clients/1";
const MAX_CLIENTS = 1000;

export const clientNameSchema: z.ZodType<string> = z.string().regex(
  /^\w[\w.@-]{0,63}$/,
  "must be 1 to 64 letters, digits or _ . @ -, and start with none of . @ -",
);

const schema = z.strictObject({
  clients: z.array(z.strictObject({ name: clientNameSchema, key: publicNkeySchema }))
    .max(MAX_CLIENTS),
});

export type Admitted = z.output<typeof schema>["clients"];

export function readClients(home: string): Admitted {
  const path = join(home, CLIENTS_FILE);
  return exists(path) ? readJsonFile(path, FORMAT, schema).clients : [];
}

/** Differs whenever the list may. */
export function clientsStamp(home: string): string {
  const path = join(home, CLIENTS_FILE);
  if (!exists(path)) return "";
  const { ino, size, mtime, ctime } = Deno.statSync(path);
  return [ino, size, mtime?.getTime(), ctime?.getTime()].join();
}

/** One change at a time, so that none is lost. `change` is told whether there is room for one more. */
export async function changeClients(
  home: string,
  change: (clients: Admitted, hasRoom: boolean) => Admitted,
): Promise<void> {
  // The list itself is replaced, so the lock is on a file that stays.
  const lock = await lockFolder(join(home, SERVER_FILE));
  try {
    const before = readClients(home);
    const text = jsonText(FORMAT, { clients: change(before, before.length < MAX_CLIENTS) });
    // The operator may be root, and the validator must still be able to read it.
    const like = lock.statSync();
    writeTextFile(join(home, CLIENTS_FILE), text, { secret: true, replace: true, like });
  } finally {
    lock.close();
  }
}
