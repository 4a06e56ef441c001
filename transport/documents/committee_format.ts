// The committee file and a validator's public half, as JSON.
import { ed25519 } from "@noble/curves/ed25519.js";
import * as z from "zod";
import { readG1, readG2 } from "../../protocol/beacon/curve.ts";
import { equalBytes, fromHex, toHex } from "../../protocol/bytes.ts";
import { committeeAfter, handoverCodec, handoversOf } from "../../protocol/change/handover.ts";
import {
  type Committee,
  type CommitteeSpec,
  type Contact,
  faultsTolerated,
  G1_BYTES,
  G2_BYTES,
  genesisOf,
  makeCommittee,
  MAX_VALIDATORS,
  type Member,
  type Seat,
  seatsOf,
} from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { messageOf } from "../../protocol/errors.ts";
import { MAX_EPOCH_ROUNDS, maxEpochBytes, MIN_EPOCH_BYTES } from "../../protocol/limits.ts";
import { MAX_TRANSACTION_BYTES } from "../../protocol/log/transaction.ts";
import { serverKeyOf, urlsOf } from "../nats/names.ts";
import { hexSchema } from "./documents.ts";
import { formatted, jsonText } from "./json.ts";
import { publicNkeySchema } from "./nkey_schemas.ts";
import { pack, unpack } from "./packed.ts";

const GENESIS_FORMAT = "aleph-committee/1";
const LATER_FORMAT = "aleph-committee/2";
export const MEMBER_FORMAT = "aleph-member/1";
const MIN_DUPLICATE_WINDOW = 1_000_000;
const MAX_DUPLICATE_WINDOW = 2 ** 24;
const MAX_AUTHORITY_LENGTH = 2048;

/** Bytes in hex that `read` takes without throwing or giving false. */
export function keySchema(
  bytes: number,
  read: (key: Uint8Array) => unknown,
): z.ZodType<Uint8Array, string> {
  return hexSchema(bytes).transform((hex) => fromHex(hex)).refine((key) => {
    try {
      return read(key) !== false;
    } catch {
      return false;
    }
  }, "is not a valid key");
}

/** Under a key of small order, anyone could sign. */
function isSigningKey(key: Uint8Array): boolean {
  const point = ed25519.Point.fromBytes(key);
  return !point.isSmallOrder() && point.isTorsionFree();
}

function normalUrl(text: string): string | undefined {
  const url = URL.parse(text.includes("://") ? text : `nats://${text}`);
  if (!url || !["nats:", "tls:"].includes(url.protocol) || url.username || url.password) return;
  if (!/^([\w.-]+|\[[\da-f:.]+\])$/i.test(url.hostname) || url.pathname.length > 1) return;
  return `${url.protocol}//${url.host.toLowerCase()}`;
}

/** One server, or a cluster's with `+` or commas between them. */
export const entrySchema: z.ZodType<string, string> = z.string().transform((entry, context) => {
  const urls = urlsOf(entry.replaceAll("+", ",")).map(normalUrl);
  if (urls.includes(undefined)) {
    context.addIssue("must be like nats://host:4222 or tls://host:4222, without credentials");
  }
  return urls.join(",");
});

const memberFields = {
  signingKey: keySchema(32, isSigningKey),
  encryptionKey: keySchema(G1_BYTES, readG1),
  nats: entrySchema,
  server: z.strictObject({
    authority: z.base64().min(1).max(MAX_AUTHORITY_LENGTH),
    visitorKey: publicNkeySchema,
  }).optional(),
};

const hasFittingEntry = ({ nats, server }: Member): boolean => !server || /^tls:[^,]+$/.test(nats);
const UNFITTING = `with "server", "nats" must be one tls:// address`;

export const memberSchema: z.ZodType<Member> = z.strictObject(memberFields)
  .refine(hasFittingEntry, UNFITTING);

interface NamedContact extends Contact {
  readonly name: string;
  /** Another may have its address. */
  readonly isLeaving?: boolean;
}

/** Each server lets the others in by their entries, and is known by its address and authority. */
export function faultOfServers(members: readonly NamedContact[]): string | undefined {
  if (!members.some(({ server }) => server)) return undefined;
  const without = members.find(({ server }) => !server);
  if (without) {
    return `${without.name} runs no server of its own, and others do; ` +
      "all must use keygen --host, or all keygen --nats";
  }
  const parts = {
    address: members.map(({ nats, isLeaving }) => isLeaving ? Symbol() : serverKeyOf(nats)),
    authority: members.map(({ server }) => server!.authority),
    visitorKey: members.map(({ server }) => server!.visitorKey),
  };
  for (const [part, values] of Object.entries<unknown[]>(parts)) {
    const repeat = values.findIndex((value, i) => values.indexOf(value) < i);
    if (repeat < 0) continue;
    const first = members[values.indexOf(values[repeat])]!;
    return `${members[repeat]!.name} repeats ${first.name}'s ${part}`;
  }
  return undefined;
}

export const committeeSchema: z.ZodType<CommitteeSpec> = z.strictObject({
  network: z.string().regex(/^[\w-]{1,32}$/, "must be 1 to 32 letters, digits, - or _"),
  mode: z.enum(["quick", "rbc"]),
  epochRounds: z.int().min(1).max(MAX_EPOCH_ROUNDS),
  epochBytes: z.int().min(MIN_EPOCH_BYTES),
  maxTransactionBytes: z.int().min(1).max(MAX_TRANSACTION_BYTES),
  duplicateWindow: z.int().min(MIN_DUPLICATE_WINDOW).max(MAX_DUPLICATE_WINDOW),
  beaconPeriodSeconds: z.int().min(1).max(86_400),
  beaconGenesisSeconds: z.int().min(0).max(2 ** 40),
  validators: z.array(memberSchema).min(1).max(MAX_VALIDATORS),
  dealt: z.array(keySchema(G2_BYTES, readG2)).optional(),
}).superRefine(({ validators, dealt, epochBytes, duplicateWindow }, context) => {
  for (const name of ["signingKey", "encryptionKey"] as const) {
    const keys = validators.map((member) => toHex(member[name]));
    const repeat = keys.findIndex((key, i) => keys.indexOf(key) < i);
    if (repeat < 0) continue;
    return context.addIssue(
      `validator ${repeat} repeats validator ${keys.indexOf(keys[repeat]!)}'s ${name}`,
    );
  }
  const fault = faultOfServers(validators.map((it, i) => ({ ...it, name: `validator ${i}` })));
  if (fault) context.addIssue(fault);
  const points = faultsTolerated(validators.length) + 1;
  if (dealt && dealt.length !== points) context.addIssue(`"dealt" must list ${points} points`);
  const limit = maxEpochBytes(duplicateWindow);
  if (epochBytes > limit) {
    context.addIssue(`"epochBytes" must be at most ${limit}, or "duplicateWindow" larger`);
  }
}, { when: ({ issues }) => issues.length === 0 }).transform((
  { validators, dealt, ...rest },
): CommitteeSpec => ({ ...rest, members: validators, dealt }));

export function memberJson({ signingKey, encryptionKey, nats, server }: Member): object {
  return { signingKey: toHex(signingKey), encryptionKey: toHex(encryptionKey), nats, server };
}

export function committeeJson(spec: CommitteeSpec): object {
  const { network, mode, epochRounds, epochBytes, maxTransactionBytes, duplicateWindow } = spec;
  return {
    network,
    mode,
    epochRounds,
    epochBytes,
    maxTransactionBytes,
    duplicateWindow,
    beaconPeriodSeconds: spec.beaconPeriodSeconds,
    beaconGenesisSeconds: spec.beaconGenesisSeconds,
    validators: spec.members.map(memberJson),
    dealt: spec.dealt?.map((point) => toHex(point)),
  };
}

const laterSchema = z.strictObject({
  validators: z.array(
    z.strictObject({ number: z.uint32(), ...memberFields }).refine(hasFittingEntry, UNFITTING),
  ).max(MAX_VALIDATORS),
  genesis: z.looseObject({}),
  handovers: z.array(z.base64("must be base64")).min(1),
});

/** The listed members give their addresses. All else must be what the handovers prove. */
function withAddresses(committee: Committee, seats: readonly Seat[]): Committee {
  if (seats.map(({ number }) => number).join() !== committee.numbers.join()) {
    throw new Error(`"validators" must be those of the handovers: ${committee.numbers.join(", ")}`);
  }
  const members = seats.map(({ number, ...member }, rank) => {
    for (const key of ["signingKey", "encryptionKey"] as const) {
      if (equalBytes(member[key], committee.members[rank]![key])) continue;
      throw new Error(`validator ${number}'s ${key} is not the one in the handovers`);
    }
    return member;
  });
  const fault = faultOfServers(seats.map((it) => ({ ...it, name: `validator ${it.number}` })));
  if (fault) throw new Error(fault);
  return { ...committee, members };
}

/** Checks the JSON of a committee file of either format, and gives its newest committee. */
export function committeeFileOf(name: string, json: unknown, crypto: Crypto): Committee {
  const first = (name: string, json: unknown): Committee =>
    makeCommittee(formatted(name, GENESIS_FORMAT, committeeSchema, json), crypto);
  const { format } = Object(json);
  if (format === GENESIS_FORMAT || !`${format}`.startsWith("aleph-committee/")) {
    return first(name, json);
  }
  const { validators, genesis, handovers } = formatted(name, LATER_FORMAT, laterSchema, json);
  let committee = first(`${name}'s "genesis"`, genesis);
  try {
    for (const it of handovers) committee = committeeAfter(committee, unpack(handoverCodec, it));
    return withAddresses(committee, validators);
  } catch (error) {
    throw new Error(`${name}: ${messageOf(error)}`);
  }
}

/** With its `format`, which is the first release's until there is a handover. */
export function committeeFileJson(committee: CommitteeSpec | Committee): object {
  if (!("origin" in committee && committee.origin)) {
    return { format: GENESIS_FORMAT, ...committeeJson(committee) };
  }
  return {
    format: LATER_FORMAT,
    validators: seatsOf(committee).map((seat) => ({ number: seat.number, ...memberJson(seat) })),
    genesis: committeeFileJson(genesisOf(committee)),
    handovers: handoversOf(committee).map((handover) => pack(handoverCodec, handover)),
  };
}

export function committeeText(committee: CommitteeSpec | Committee): string {
  return JSON.stringify(committeeFileJson(committee), null, 2) + "\n";
}

/** A validator's public half, as `keygen` writes it for `committee`. */
export function memberText(member: Member): string {
  return jsonText(MEMBER_FORMAT, memberJson(member));
}
