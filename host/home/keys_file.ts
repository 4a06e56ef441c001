import { dirname } from "node:path";
import { z } from "zod";
import { readScalar } from "../../protocol/beacon/curve.ts";
import { toHex } from "../../protocol/bytes.ts";
import type { Protocol, SecretKeys } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { formatted } from "../../transport/documents/json.ts";
import { keySchema } from "./committee_file.ts";
import { jsonText, parseJson, readText, writeTextFile } from "./json_file.ts";

/** The first release refuses version 2. That is how a home is kept from going back to it. */
const [FIRST_FORMAT, KEYS_FORMAT] = ["aleph-keys/1", "aleph-keys/2"];

/** What a home must remember even if its data is lost. */
export interface Marks {
  /** Whether its operator consents to protocol 2. */
  readonly consents: boolean;
  /** The protocol of the network's first epoch. It is 2 only where `init` dealt the keys. */
  readonly firstProtocol: Protocol;
}

export interface KeysFile {
  readonly keys: SecretKeys;
  /** Absent in a file that the first release still takes. */
  readonly marks: Marks | undefined;
}

const firstSchema = z.strictObject({
  signingKey: keySchema(32, () => true),
  encryptionKey: keySchema(32, readScalar),
  dealtShare: keySchema(32, readScalar).optional(),
});
const keysSchema = firstSchema.extend({ consents: z.boolean(), firstProtocol: z.literal([1, 2]) });

export function readKeys(path: string): KeysFile {
  const json = parseJson(path, readText(path));
  if (Object(json).format === FIRST_FORMAT) {
    return { keys: formatted(path, FIRST_FORMAT, firstSchema, json), marks: undefined };
  }
  const { consents, firstProtocol, ...keys } = formatted(path, KEYS_FORMAT, keysSchema, json);
  return { keys, marks: { consents, firstProtocol } };
}

function textOf({ keys: { signingKey, encryptionKey, dealtShare }, marks }: KeysFile): string {
  return jsonText(marks ? KEYS_FORMAT : FIRST_FORMAT, {
    signingKey: toHex(signingKey),
    encryptionKey: toHex(encryptionKey),
    dealtShare: dealtShare && toHex(dealtShare),
    ...marks,
  });
}

export function writeKeys(path: string, file: KeysFile): void {
  writeTextFile(path, textOf(file), { secret: true });
}

/** The validator and `upgrade` may mark a home at the same moment, so each has a draft of its own. */
function draftOf(path: string, by: "validator" | "operator"): string {
  return `${path}.${by}.draft`;
}

/** The files that a validator writes to mark its home, as long as that has yet to be done. */
export function filesToMark(path: string): string[] {
  if (readKeys(path).marks) return [];
  const real = Deno.realPathSync(path);
  return [real, draftOf(real, "validator")];
}

/** Rewrites the file in one step, where it really is, for its owner. Gives whether it had to. */
export function markKeys(path: string, by: "validator" | "operator"): boolean {
  const { keys, marks } = readKeys(path);
  const consents = by === "operator";
  if (marks && (marks.consents || !consents)) return false;
  const real = Deno.realPathSync(path);
  const text = textOf({ keys, marks: { consents, firstProtocol: marks?.firstProtocol ?? 1 } });
  // The operator may be root, and the validator must still be able to read its keys.
  const like = by === "operator" ? Deno.statSync(real) : undefined;
  try {
    writeTextFile(real, text, { secret: true, replace: true, draft: draftOf(real, by), like });
  } catch (cause) {
    throw new Error(
      `cannot rewrite ${real} (${messageOf(cause)}); run aleph upgrade as a user who may write ` +
        `in ${dirname(real)}, or on a copy of the home, and put that copy's keys in their place`,
      { cause },
    );
  }
  return true;
}
