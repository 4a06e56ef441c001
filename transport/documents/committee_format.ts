// The committee file and a validator's public half, as JSON.
import { ed25519 } from "@noble/curves/ed25519.js";
import { z } from "zod";
import { readG1, readG2 } from "../../protocol/beacon/curve.ts";
import { fromHex, toHex } from "../../protocol/bytes.ts";
import {
  type CommitteeSpec,
  faultsTolerated,
  G1_BYTES,
  G2_BYTES,
  MAX_VALIDATORS,
  type Member,
} from "../../protocol/committee.ts";
import { MAX_EPOCH_ROUNDS, maxEpochBytes, MIN_EPOCH_BYTES } from "../../protocol/limits.ts";
import { MAX_TRANSACTION_BYTES } from "../../protocol/log/transaction.ts";
import { serverKeyOf, urlsOf } from "../nats/names.ts";
import { hexSchema } from "./documents.ts";
import { jsonText } from "./json.ts";
import { publicNkeySchema } from "./nkey_schemas.ts";

export const COMMITTEE_FORMAT = "aleph-committee/1";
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

export const memberSchema: z.ZodType<Member> = z.strictObject({
  signingKey: keySchema(32, isSigningKey),
  encryptionKey: keySchema(G1_BYTES, readG1),
  nats: entrySchema,
  server: z.strictObject({
    authority: z.base64().min(1).max(MAX_AUTHORITY_LENGTH),
    visitorKey: publicNkeySchema,
  }).optional(),
}).refine(
  ({ nats, server }) => !server || /^tls:[^,]+$/.test(nats),
  `with "server", "nats" must be one tls:// address`,
);

/** Each server lets the others in by their entries, and is known by its address and authority. */
function faultOfServers(members: readonly Member[]): string | undefined {
  if (!members.some(({ server }) => server)) return undefined;
  const without = members.findIndex(({ server }) => !server);
  if (without >= 0) {
    return `validator ${without} runs no server of its own, and others do; ` +
      "all must use keygen --host, or all keygen --nats";
  }
  const parts = {
    address: members.map(({ nats }) => serverKeyOf(nats)),
    authority: members.map(({ server }) => server!.authority),
    visitorKey: members.map(({ server }) => server!.visitorKey),
  };
  for (const [name, values] of Object.entries(parts)) {
    const repeat = values.findIndex((value, i) => values.indexOf(value) < i);
    if (repeat < 0) continue;
    return `validator ${repeat} repeats validator ${values.indexOf(values[repeat]!)}'s ${name}`;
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
  const fault = faultOfServers(validators);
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

function memberJson({ signingKey, encryptionKey, nats, server }: Member): object {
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

export function committeeText(spec: CommitteeSpec): string {
  return jsonText(COMMITTEE_FORMAT, committeeJson(spec));
}

/** A validator's public half, as `keygen` writes it for `committee`. */
export function memberText(member: Member): string {
  return jsonText(MEMBER_FORMAT, memberJson(member));
}
