// A client's file: the committee file and a login. It goes wherever a committee file does.
import { z } from "zod";
import type { CommitteeSpec } from "../../protocol/committee.ts";
import { COMMITTEE_FORMAT, committeeJson, committeeSchema } from "./committee_format.ts";
import { formatted, jsonText } from "./json.ts";
import { seedSchema } from "./nkey_schemas.ts";

const CLIENT_FORMAT = "aleph-client/1";

const clientSchema = z.strictObject({ nkeySeed: seedSchema, committee: z.looseObject({}) });

export interface NetworkFile {
  readonly spec: CommitteeSpec;
  /** A client's file has one. It is secret. */
  readonly nkeySeed?: string | undefined;
}

/** Checks the JSON of a committee file, or of a client's file. */
export function networkFileOf(name: string, json: unknown): NetworkFile {
  const { committee, nkeySeed } = `${Object(json).format}`.startsWith("aleph-client/")
    ? formatted(name, CLIENT_FORMAT, clientSchema, json)
    : { committee: json, nkeySeed: undefined };
  return { spec: formatted(name, COMMITTEE_FORMAT, committeeSchema, committee), nkeySeed };
}

export function clientText(spec: CommitteeSpec, nkeySeed: string): string {
  const committee = { format: COMMITTEE_FORMAT, ...committeeJson(spec) };
  return jsonText(CLIENT_FORMAT, { nkeySeed, committee });
}
