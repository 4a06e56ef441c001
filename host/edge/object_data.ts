// Whose an object's storage is, and whether it can be trusted to hold all that its keys have signed.
import { z } from "zod";
import type { Disk } from "../../actors/ports.ts";
import { markRestored } from "../../actors/store/restoration.ts";
import { formatted, jsonText, parseJson } from "../../transport/documents/json.ts";
import { SqlDisk, type SqlStorage } from "./sql_disk.ts";

const FORMAT = "aleph-object/1";
const NAME = "the object's storage";

const ownerSchema = z.strictObject({
  committee: z.string(),
  signingKey: z.string(),
  object: z.string(),
});

/** The committee's hash, the validator's public key in hex, and the object's id. */
export type Owner = z.output<typeof ownerSchema>;

/** It throws if the storage is another validator's, or a newer release's. */
export function openObjectData(storage: SqlStorage, owner: Owner): Disk {
  const { sql } = storage;
  sql.exec("CREATE TABLE IF NOT EXISTS aleph_owner (json TEXT NOT NULL)");
  const [row] = sql.exec("SELECT json FROM aleph_owner").toArray();
  const found = row && formatted(NAME, FORMAT, ownerSchema, parseJson(NAME, `${row.json}`));
  if (found && (found.committee !== owner.committee || found.signingKey !== owner.signingKey)) {
    throw new Error(
      `${NAME} is of the key ${found.signingKey} in committee ${found.committee}; ` +
        "give the matching keys and committee, or use another object",
    );
  }
  const disk = new SqlDisk(storage);
  // The keys come from elsewhere, so empty storage may always be a lost disk.
  if (found?.object !== owner.object || disk.list().length === 0) {
    storage.transactionSync(() => {
      markRestored(disk);
      sql.exec("DELETE FROM aleph_owner");
      sql.exec("INSERT INTO aleph_owner VALUES (?)", jsonText(FORMAT, owner));
    });
  }
  return disk;
}
