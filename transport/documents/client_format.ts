// A client's file: the committee file and a login. It goes wherever a committee file does.
import * as z from "zod";
import type { Committee, CommitteeSpec } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { committeeFileJson, committeeFileOf } from "./committee_format.ts";
import { formatted, jsonText } from "./json.ts";
import { seedSchema } from "./nkey_schemas.ts";

const CLIENT_FORMAT = "aleph-client/1";

const clientSchema = z.strictObject({ nkeySeed: seedSchema, committee: z.looseObject({}) });

export interface NetworkFile {
  /** The newest that it proves. */
  readonly committee: Committee;
  /** A client's file has one. It is secret. */
  readonly nkeySeed: string | undefined;
}

/** Checks the JSON of a committee file, or of a client's file. */
export function networkFileOf(name: string, json: unknown, crypto: Crypto): NetworkFile {
  const { committee, nkeySeed } = `${Object(json).format}`.startsWith("aleph-client/")
    ? formatted(name, CLIENT_FORMAT, clientSchema, json)
    : { committee: json, nkeySeed: undefined };
  return { committee: committeeFileOf(name, committee, crypto), nkeySeed };
}

export function clientText(committee: CommitteeSpec | Committee, nkeySeed: string): string {
  return jsonText(CLIENT_FORMAT, { nkeySeed, committee: committeeFileJson(committee) });
}
