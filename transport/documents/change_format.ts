// A change of committee as JSON, which operators pass around, read and approve.
import * as z from "zod";
import type { Change } from "../../protocol/change/change.ts";
import { type Committee, MAX_VALIDATORS, seatsOf } from "../../protocol/committee.ts";
import { MAX_CONTACT_BYTES } from "../../protocol/term.ts";
import { faultOfServers, memberJson, memberSchema } from "./committee_format.ts";
import { hexSchema } from "./documents.ts";
import { formatted, jsonText } from "./json.ts";

export const CHANGE_FORMAT = "aleph-change/1";

const addedSchema = memberSchema.refine(
  ({ nats }) => nats.length <= MAX_CONTACT_BYTES,
  `has a "nats" of more than ${MAX_CONTACT_BYTES} characters`,
);

/** `committee` is the network's hash. `faultOfChange` checks the rest, against a committee. */
export const changeSchema: z.ZodType<Change & { readonly committee: string }> = z.strictObject({
  committee: hexSchema(32),
  begun: z.uint32(),
  ordinal: z.uint32(),
  kept: z.array(z.uint32()).max(MAX_VALIDATORS),
  added: z.array(addedSchema).max(MAX_VALIDATORS),
  mode: z.enum(["quick", "rbc"]),
  epochRounds: z.uint32(),
  epochBytes: z.int().min(0),
});

export function changeText({ hash }: Committee, change: Change): string {
  const { begun, ordinal, kept, mode, epochRounds, epochBytes } = change;
  const added = change.added.map(memberJson);
  const fields = { begun, ordinal, kept, added, mode, epochRounds, epochBytes };
  return jsonText(CHANGE_FORMAT, { committee: hash, ...fields });
}

/** Checks the JSON of a change file, which must be of this network. */
export function changeFileOf(name: string, { hash }: Committee, json: unknown): Change {
  const { committee, ...change } = formatted(name, CHANGE_FORMAT, changeSchema, json);
  if (committee === hash) return change;
  throw new Error(`${name} is for committee ${committee}, not ${hash}`);
}

/** Why the members could not reach each other during a change or after it, if they could not. */
export function faultOfAddresses(
  committee: Committee,
  { kept, added }: Change,
): string | undefined {
  return faultOfServers([
    ...seatsOf(committee).map((seat) => ({
      ...seat,
      name: `validator ${seat.number}`,
      isLeaving: !kept.includes(seat.number),
    })),
    ...added.map((member, i) => ({ ...member, name: `added member ${i + 1}` })),
  ]);
}
