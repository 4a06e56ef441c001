// A validator's secret keys, as JSON.
import * as z from "zod";
import { readScalar } from "../../protocol/beacon/curve.ts";
import { toHex } from "../../protocol/bytes.ts";
import type { Protocol, SecretKeys } from "../../protocol/committee.ts";
import { keySchema } from "./committee_format.ts";
import { formatted, jsonText, parseJson } from "./json.ts";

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

export function parseKeys(name: string, text: string): KeysFile {
  const json = parseJson(name, text);
  if (Object(json).format === FIRST_FORMAT) {
    return { keys: formatted(name, FIRST_FORMAT, firstSchema, json), marks: undefined };
  }
  const { consents, firstProtocol, ...keys } = formatted(name, KEYS_FORMAT, keysSchema, json);
  return { keys, marks: { consents, firstProtocol } };
}

export function keysText(
  { keys: { signingKey, encryptionKey, dealtShare }, marks }: KeysFile,
): string {
  return jsonText(marks ? KEYS_FORMAT : FIRST_FORMAT, {
    signingKey: toHex(signingKey),
    encryptionKey: toHex(encryptionKey),
    dealtShare: dealtShare && toHex(dealtShare),
    ...marks,
  });
}
