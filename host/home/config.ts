// A validator's own settings. A flag overrides the environment, which overrides the file.
import { resolve } from "node:path";
import { z } from "zod";
import { allSeatsOf, type Committee } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { isHttpUrl } from "../../transport/client/http.ts";
import type { Access } from "../../transport/nats/dial.ts";
import { serverKeyOf } from "../../transport/nats/names.ts";
import { originsSchema } from "../http/origins.ts";
import { entrySchema } from "./committee_file.ts";
import { checked, exists, jsonText, readJsonFile, readText, writeTextFile } from "./json_file.ts";
import { parseRetention } from "./retain.ts";

export const CONFIG_FORMAT = "aleph-config/1";
export const DEFAULT_HTTP_PORT = 7400;

export const MAX_SOURCES = 16;
const SOURCE_FORM = "must be like http://host:7500, or have a login before the host, " +
  "with %2C, %2F, %3F and %23 for a comma, /, ? and # in a password";

const file = z.string().min(1).optional();
const accessSchema = z.strictObject({
  user: z.string().optional(),
  password: z.string().optional(),
  nkeyFile: file,
  credsFile: file,
  tls: z.strictObject({ caFile: file, certFile: file, keyFile: file }).optional(),
});

const configSchema = z.strictObject({
  /** By default committee.json in the home, or else beside it. */
  committee: file,
  httpHost: z.string().regex(/^[\w.:-]+$/, "must be a host name or an IP address")
    .default("127.0.0.1"),
  httpPort: z.int().min(1).max(65535).default(DEFAULT_HTTP_PORT),
  /** Host names, beside `localhost` and IP addresses, under which it takes a POST. */
  httpNames: z.array(z.string().toLowerCase()).default([]),
  /** The origins of other sites whose pages may read the log and submit to it. */
  httpOrigins: originsSchema.default([]),
  feed: z.boolean().default(false),
  /** How much of the log to keep: a size or an age. By default all. */
  retain: z.string().superRefine((text, context) => {
    try {
      parseRetention(text);
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
    }
  }).optional(),
  /** Followers to copy the log from. */
  sources: z.array(z.string().trim().refine(isHttpUrl, SOURCE_FORM)).max(MAX_SOURCES).default([]),
  /** A follower asks its `sources` alone, and no validator. */
  sourcesOnly: z.boolean().default(false),
  /** Where a follower's feed is. By default on the first member's server. */
  feedServer: entrySchema.optional(),
  logLevel: z.enum(["debug", "info", "warn", "error"]).default("info"),
  logFormat: z.enum(["text", "json"]).default("text"),
  /** Copies of its streams. By default 3 if its committee entry lists three servers or more. */
  replicas: z.int().min(1).max(5).optional(),
  /** By committee entry; `*` stands for all the others. */
  nats: z.record(z.string(), accessSchema).default({}),
});

export type Config = z.output<typeof configSchema>;
export type ConfigFields = z.input<typeof configSchema>;

const number = (text: string): unknown => /^\s*\d+\s*$/.test(text) ? Number(text) : text;
const list = (text: string): unknown => text.split(",");
const flag = (text: string): unknown => z.stringbool().safeParse(text.trim()).data ?? text;

/** The settings that a flag or a variable can give. */
const VARIABLES = {
  committee: ["ALEPH_COMMITTEE", resolve],
  httpHost: ["ALEPH_HTTP_HOST", String],
  httpPort: ["ALEPH_HTTP_PORT", number],
  httpOrigins: ["ALEPH_HTTP_ORIGINS", list],
  feed: ["ALEPH_FEED", flag],
  retain: ["ALEPH_RETAIN", String],
  sources: ["ALEPH_SOURCES", list],
  sourcesOnly: ["ALEPH_SOURCES_ONLY", flag],
  feedServer: ["ALEPH_FEED_SERVER", String],
  logLevel: ["ALEPH_LOG_LEVEL", String],
  logFormat: ["ALEPH_LOG_FORMAT", String],
} as const;

export type Overrides = { readonly [K in keyof typeof VARIABLES]?: Config[K] | undefined };

/** What the environment sets, and over that the flags. */
export function overridesOf(flags: Overrides = {}): Overrides {
  const overrides: Record<string, unknown> = {};
  for (const key of Object.keys(VARIABLES) as (keyof Overrides)[]) {
    const [variable, parse] = VARIABLES[key];
    const text = `${flags[key] ?? Deno.env.get(variable) ?? ""}`;
    if (text === "") continue;
    const source = flags[key] === undefined ? variable : key;
    overrides[key] = checked<unknown>(source, configSchema.shape[key], parse(text));
  }
  return overrides;
}

/** The environment in which `overridesOf` gives these. */
export function environmentOf(overrides: Overrides): Record<string, string> {
  return Object.fromEntries(
    Object.entries(VARIABLES).flatMap(([key, [variable]]) => {
      const value = overrides[key as keyof Overrides];
      return value === undefined ? [] : [[variable, `${value}`]];
    }),
  );
}

export function readConfig(path: string, overrides: Overrides = {}): Config {
  const stored = exists(path) ? readJsonFile(path, CONFIG_FORMAT, configSchema) : {};
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  return checked("the settings", configSchema, { ...stored, ...Object.fromEntries(given) });
}

/** The file may hold passwords, so it is private. */
export function writeConfig(path: string, fields: ConfigFields, replace: boolean = false): void {
  writeTextFile(path, jsonText(CONFIG_FORMAT, fields), { secret: true, replace });
}

export function httpUrlOf({ httpHost, httpPort }: Pick<Config, "httpHost" | "httpPort">): string {
  const host = ["0.0.0.0", "::"].includes(httpHost) ? "127.0.0.1" : httpHost;
  return `http://${host.includes(":") ? `[${host}]` : host}:${httpPort}`;
}

/** The files of credentials that a config names, relative to the home. */
export function credentialFilesOf({ nats }: Config, home: string): string[] {
  return Object.values(nats)
    .flatMap(({ nkeyFile, credsFile, tls }) => [nkeyFile, credsFile, ...Object.values(tls ?? {})])
    .flatMap((name) => name === undefined ? [] : [resolve(home, name)]);
}

/** Reads the credentials for the entries of a committee, of those before it, and for `others`. */
export function readAccess(
  { nats, feedServer }: Config,
  home: string,
  committee: Committee,
  others: readonly string[] = [],
): (entry: string) => Access {
  const read = (name: string | undefined): string | undefined =>
    name && readText(resolve(home, name)).replaceAll("\r\n", "\n");
  const entries = allSeatsOf(committee).map((seat) => seat.nats).concat(others, feedServer ?? []);
  const known = new Set(["*", ...entries.map(serverKeyOf)]);
  const keyOf = (entry: string): string =>
    entry === "*" ? entry : serverKeyOf(checked(`a key of "nats"`, entrySchema, entry));
  const keys = Object.keys(nats).map(keyOf);
  // Then a further entry is no slip of the pen, but made ready for a change.
  const namesAll = committee.members.every((member) => keys.includes(serverKeyOf(member.nats)));
  const access = new Map<string, Access>();
  for (const [entry, { user, password, nkeyFile, credsFile, tls }] of Object.entries(nats)) {
    const key = keyOf(entry);
    if (!known.has(key) && !namesAll) {
      throw new Error(`the config has credentials for ${entry}, which the committee does not name`);
    }
    access.set(key, {
      user,
      password,
      nkeySeed: read(nkeyFile)?.replace(/^[^]*?\b(SU[A-Z2-7]{56})\b[^]*$/, "$1"),
      creds: read(credsFile),
      tls: tls && { ca: read(tls.caFile), cert: read(tls.certFile), key: read(tls.keyFile) },
    });
  }
  return (entry) => access.get(serverKeyOf(entry)) ?? access.get("*") ?? {};
}
