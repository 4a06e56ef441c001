import { z } from "zod";
import { readScalar } from "../../protocol/beacon/curve.ts";
import { toHex } from "../../protocol/bytes.ts";
import type { SecretKeys } from "../../protocol/committee.ts";
import { keySchema } from "./committee_file.ts";
import { jsonText, readJsonFile, writeTextFile } from "./json_file.ts";

const KEYS_FORMAT = "aleph-keys/1";

const keysSchema = z.strictObject({
  signingKey: keySchema(32, () => true),
  encryptionKey: keySchema(32, readScalar),
  dealtShare: keySchema(32, readScalar).optional(),
});

export function readKeys(path: string): SecretKeys {
  return readJsonFile(path, KEYS_FORMAT, keysSchema);
}

export function writeKeys(
  path: string,
  { signingKey, encryptionKey, dealtShare }: SecretKeys,
): void {
  const text = jsonText(KEYS_FORMAT, {
    signingKey: toHex(signingKey),
    encryptionKey: toHex(encryptionKey),
    dealtShare: dealtShare && toHex(dealtShare),
  });
  writeTextFile(path, text, { secret: true });
}
