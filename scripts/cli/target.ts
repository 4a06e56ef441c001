// The ways to name a network, which all commands that read one share.
import { dirname, join, resolve } from "node:path";
import { type Command, Option } from "commander";
import { readNetwork } from "../../host/home/committee_file.ts";
import { type Config, httpUrlOf, readAccess, readConfig } from "../../host/home/config.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  type Home,
  homeIn,
  homesIn,
  KEYS_FILE,
  readAnyHome,
} from "../../host/home/home.ts";
import { exists } from "../../host/home/json_file.ts";
import { newestIn } from "../../host/home/local_homes.ts";
import { bypassProxy } from "../../host/processes/program.ts";
import { type Committee, genesisOf } from "../../protocol/committee.ts";
import type { CallOptions, ClientOptions } from "../../transport/client/api.ts";
import type { Channel } from "../../transport/client/channel.ts";
import type { VerifyingClient } from "../../transport/client/client.ts";
import { connectOver } from "../../transport/client/connect.ts";
import { AlephError } from "../../transport/client/errors.ts";
import { isHttpUrl } from "../../transport/client/http.ts";
import { httpChannel } from "../../transport/client/http_channel.ts";
import { Places } from "../../transport/client/http_places.ts";
import { natsChannel } from "../../transport/client/nats_channel.ts";
import { dial } from "../../transport/nats/dial.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import { DEFAULT_DIR, type FolderFlags, withFolder } from "./options.ts";

export interface TargetFlags extends FolderFlags {
  readonly config?: string;
  readonly url?: string;
}

/** For a command that needs the committee, and no validator. */
export function withCommittee(command: Command): Command {
  return withFolder(command).addOption(
    new Option("--config <file>", "reach the network over NATS, with the credentials in this file")
      .conflicts(["dir", "home", "url"]),
  );
}

export function withTarget(command: Command): Command {
  return withCommittee(command)
    .option("--url <url>", "one validator's HTTP address, with a login if a proxy wants one");
}

/** The message leaves the text out, as it may hold a password. */
export function httpUrl(text: string): string {
  const url = text.includes("://") ? text : `http://${text}`;
  if (isHttpUrl(url)) return new URL(url).href;
  throw new Error(
    "--url must be like http://127.0.0.1:7400 or https://user:password@host/path, " +
      "with %2F, %3F and %23 for /, ? and # in a password",
  );
}

function isHome(path: string): boolean {
  return [CONFIG_FILE, KEYS_FILE].some((name) => exists(join(path, name)));
}

/** It is of this machine, whatever address it listens on, so no proxy is asked. */
function localUrlOf(home: string): string {
  if (!isHome(home)) {
    throw new Error(`${home} is not a validator's home; name the network (see --help)`);
  }
  const config = readConfig(join(home, CONFIG_FILE));
  bypassProxy(config.httpHost);
  return httpUrlOf(config);
}

type Network = Pick<Home, "committee" | "nkeySeed">;

/** Each file is read once, and only if it is needed. */
export class Target {
  readonly #config: Config | undefined;
  readonly #homeUrls = new Map<number, string>();
  #network: Network | undefined;
  #newest: Committee | undefined;
  #urls: readonly string[] | undefined;

  constructor(readonly flags: TargetFlags) {
    const { config, url } = flags;
    if (config && !exists(config)) throw new Error(`cannot read ${config}: no such file`);
    this.#config = config ? readConfig(config) : undefined;
    this.#urls = url === undefined ? undefined : [httpUrl(url)];
  }

  /** The validators' HTTP addresses; `undefined` if they are reached over NATS. */
  get urls(): readonly string[] | undefined {
    const { home, dir } = this.flags;
    if (this.#isLocalNetwork) {
      return this.#urls ??= this.numbers.map((number) => localUrlOf(homeIn(dir, number)));
    }
    return this.#urls ??= home ? [localUrlOf(home)] : undefined;
  }

  /** Whose those are. A local network's are its members', but for added ones whose homes are elsewhere. */
  get numbers(): readonly number[] {
    if (!this.#isLocalNetwork) return [0];
    const founders = genesisOf(this.newest).size;
    const { numbers } = this.newest;
    const local = numbers.filter((number) => number < founders || this.#urlIn(number));
    return local.length > 0 ? local : numbers;
  }

  /** Those of a local network's other homes: newcomers, and validators that have left. */
  get guestUrls(): string[] {
    const homes = this.#isLocalNetwork ? homesIn(this.flags.dir) : [];
    return homes.flatMap((index) => this.numbers.includes(index) ? [] : this.#urlIn(index) ?? []);
  }

  /** A local network's homes may know of a later committee than its file does. */
  get newest(): Committee {
    const { committee, flags: { dir } } = this;
    return this.#newest ??= this.#isLocalNetwork && exists(dir)
      ? newestIn(dir, committee)
      : committee;
  }

  get committee(): Committee {
    return (this.#network ??= this.#readNetwork()).committee;
  }

  /** The caller closes it. */
  channel(): Channel {
    const { urls, committee } = this;
    if (urls && !this.#isLocalNetwork) {
      return httpChannel(urls, { places: new Places(urls.length, committee) });
    }
    if (urls) {
      const given = genesisOf(committee);
      const urlOfAdded = (validator: number): string | undefined => this.#urlIn(validator);
      return httpChannel(given.numbers.map((it) => this.#urlIn(it) ?? urls[0]!), {
        places: new Places(given.size, given),
        urlOfAdded,
      });
    }
    const accessOf = this.#config &&
      readAccess(this.#config, dirname(this.flags.config!), committee);
    return natsChannel((url, options, { entry, served }) => {
      const given = accessOf?.(entry) ?? {};
      return dial(url, pinnedAccess(served, url, given, this.#network?.nkeySeed), options);
    });
  }

  /** Runs a body with a verifying client, and closes that afterwards. */
  async usingClient<T>(
    options: ClientOptions & CallOptions,
    body: (client: VerifyingClient) => Promise<T>,
  ): Promise<T> {
    const client = await connectOver(this.channel(), this.newest, options).catch((error) => {
      if (options.signal?.aborted) throw new Error("interrupted before a validator answered");
      const isDown = error instanceof AlephError && error.code === "unavailable";
      throw isDown ? new Error(`${error.message}; is the network running?`) : error;
    });
    // `submit` may wait for its pipe while all whom it knows are replaced.
    if (!this.urls) client.watchHandovers();
    try {
      return await body(client);
    } finally {
      await client.close();
    }
  }

  #readNetwork(): Network {
    const { config, committee, home, dir } = this.flags;
    if (committee) return readNetwork(committee);
    if (config) {
      return readNetwork(resolve(dirname(config), this.#config!.committee ?? COMMITTEE_FILE));
    }
    if (home) return readAnyHome(home);
    if (exists(join(dir, COMMITTEE_FILE))) return readNetwork(join(dir, COMMITTEE_FILE));
    throw new Error(
      `${dir} has no ${COMMITTEE_FILE}; start a network with the node command, or name another (see --help)`,
    );
  }

  get #isLocalNetwork(): boolean {
    const { config, committee, home, url, dir } = this.flags;
    return !config && !home && url === undefined && !(committee && dir === DEFAULT_DIR);
  }

  /** A local network makes a home for each validator that it adds. */
  #urlIn(validator: number): string | undefined {
    const [urls, path] = [this.#homeUrls, homeIn(this.flags.dir, validator)];
    if (!urls.has(validator) && isHome(path)) urls.set(validator, localUrlOf(path));
    return urls.get(validator);
  }
}
