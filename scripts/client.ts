// The verifying client for commands: over HTTP to the validators of a folder, or else over NATS.
import { dirname, resolve } from "node:path";
import { type Command, Option } from "commander";
import { readCommittee } from "../host/committee_file.ts";
import { readAccess, readConfig } from "../host/config.ts";
import { COMMITTEE_FILE } from "../host/home.ts";
import { exists } from "../host/json_file.ts";
import { nativeRuntime } from "../host/native_runtime.ts";
import type { Committee } from "../protocol/committee.ts";
import type { CallOptions, Client, ClientOptions } from "../transport/client/api.ts";
import { connectOver, connectWith } from "../transport/client/connect.ts";
import { AlephError } from "../transport/client/errors.ts";
import { httpChannel } from "../transport/client/http_channel.ts";
import { urlsOf as serversOf } from "../transport/nats/names.ts";
import {
  committeeOf,
  DEFAULT_DIR,
  type TargetFlags,
  urlsOf,
  withCommittee,
  withTarget,
} from "./options.ts";

export interface ClientFlags extends TargetFlags {
  readonly config?: string;
}

export function withClient(command: Command): Command {
  return withCommittee(withTarget(command)).addOption(
    new Option("--config <file>", "reach the network over NATS, with the credentials in this file")
      .conflicts(["dir", "home", "url"]),
  );
}

async function open(
  flags: ClientFlags,
  options: ClientOptions & CallOptions,
): Promise<[Client, Committee]> {
  if (flags.config) {
    if (!exists(flags.config)) throw new Error(`cannot read ${flags.config}: no such file`);
    const [config, folder] = [readConfig(flags.config), dirname(flags.config)];
    const committee = readCommittee(
      flags.committee ?? resolve(folder, config.committee ?? COMMITTEE_FILE),
    );
    const entries = committee.members.map(({ nats }) => nats);
    const accessOf = readAccess(config, folder, entries);
    const access = (url: string): ReturnType<typeof accessOf> =>
      accessOf(entries.find((entry) => serversOf(entry).includes(url))!);
    return [await connectWith(nativeRuntime, committee, { ...options, access }), committee];
  }
  const committee = committeeOf(flags);
  const isRemote = flags.committee && !flags.url && !flags.home && flags.dir === DEFAULT_DIR;
  const client = isRemote
    ? await connectWith(nativeRuntime, committee, options)
    : await connectOver(httpChannel(urlsOf(flags)), committee, options);
  return [client, committee];
}

/** Runs a body with a client, and closes that afterwards. */
export async function usingClient(
  flags: ClientFlags,
  options: ClientOptions & CallOptions,
  body: (client: Client, committee: Committee) => Promise<void>,
): Promise<void> {
  const [client, committee] = await open(flags, options).catch((error) => {
    const isDown = error instanceof AlephError && error.code === "unavailable";
    throw isDown ? new Error(`${error.message}; is the network running?`) : error;
  });
  try {
    await body(client, committee);
  } finally {
    await client.close();
  }
}
