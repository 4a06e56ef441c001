// A follower's folder: its name, its config, the committee file, and under data/ the log.
import { join } from "node:path";
import { z } from "zod";
import { toHex } from "../../protocol/bytes.ts";
import { clientText } from "../../transport/documents/client_format.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { committeeText, readCommittee, readNetwork } from "../home/committee_file.ts";
import { type Overrides, readConfig, writeConfig } from "../home/config.ts";
import { keptCommittee } from "../home/handovers.ts";
import {
  COMMITTEE_FILE,
  CONFIG_FILE,
  FOLLOWER_FILE,
  type Home,
  homeIn,
  KEYS_FILE,
  readAnyHome,
} from "../home/home.ts";
import {
  exists,
  jsonText,
  makeFolder,
  parseJson,
  readJsonFile,
  readText,
  writeTextFile,
} from "../home/json_file.ts";

const FORMAT = "aleph-follower/1";
const CLIENT_FILE = "client.json";
/** Above every port of a local network. */
export const DEFAULT_FOLLOWER_PORT = 7500;

const schema = z.strictObject({
  name: z.string().regex(/^[a-z\d-]{1,32}$/, "must be up to 32 small letters, digits or dashes"),
});

export interface FollowerHome extends Home {
  readonly name: string;
  /** The feed's server, if it has a feed. */
  readonly feedEntry: string | undefined;
}

/** Makes a home where there is none, and keeps these settings in it. A config that is there is added to. */
export function ensureFollowerHome(
  dir: string,
  { committee: given, ...settings }: Overrides,
): void {
  if (exists(join(dir, KEYS_FILE)) || exists(join(homeIn(dir, 0), KEYS_FILE))) {
    throw new Error(
      `${dir} is a validator's home, or holds one; give the follower a folder of its own`,
    );
  }
  if (exists(join(dir, FOLLOWER_FILE))) return;
  const [committeePath, configPath] = [join(dir, COMMITTEE_FILE), join(dir, CONFIG_FILE)];
  if (!given && !exists(committeePath)) {
    throw new Error(`${dir} is not a follower's home yet; give --committee to make it one`);
  }
  const { committee, nkeySeed } = readNetwork(given ?? committeePath);
  checkSources(readConfig(configPath, settings));
  const { format: _, ...stored } = exists(configPath)
    ? Object(parseJson(configPath, readText(configPath)))
    : {};
  makeFolder(dir, 0o700);
  if (!exists(committeePath)) writeTextFile(committeePath, committeeText(committee));
  if (nkeySeed) {
    // Apart from the committee file, which people pass on.
    const [path, text] = [join(dir, CLIENT_FILE), clientText(committee, nkeySeed)];
    const replace = exists(path) && readText(path).includes(nkeySeed);
    writeTextFile(path, text, { secret: true, replace });
    stored.committee = CLIENT_FILE;
  }
  writeConfig(configPath, { httpPort: DEFAULT_FOLLOWER_PORT, ...stored, ...settings }, true);
  // Last, so that a home that is half made is made again.
  writeTextFile(join(dir, FOLLOWER_FILE), jsonText(FORMAT, { name: toHex(secureRandom(6)) }));
}

function checkSources({ sources, sourcesOnly, feed, feedServer }: Home["config"]): void {
  if (sourcesOnly && sources.length === 0) throw new Error("--sources-only needs --sources");
  if (sourcesOnly && feed && !feedServer) {
    throw new Error("with --sources-only, --feed needs --feed-server");
  }
}

export function readFollowerHome(dir: string, overrides: Overrides): FollowerHome {
  const { name } = readJsonFile(join(dir, FOLLOWER_FILE), FORMAT, schema);
  const home = readAnyHome(dir, overrides);
  const { config, committee } = home;
  const ownPath = join(dir, COMMITTEE_FILE);
  const { hash } = exists(ownPath) ? readCommittee(ownPath) : committee;
  if (hash !== committee.hash) {
    throw new Error(
      `${dir} is of committee ${hash}, not ${committee.hash}; give this network another --home`,
    );
  }
  checkSources(config);
  return {
    ...home,
    name,
    feedEntry: config.feed ? config.feedServer ?? committee.members[0]!.nats : undefined,
  };
}

/** Gives every server that it connects to, by the handovers that its home holds at that time. */
export function serversOf(home: FollowerHome): () => string[] {
  let { committee } = home;
  return () => {
    committee = keptCommittee(home.dir, committee);
    const members = home.config.sourcesOnly ? [] : committee.members;
    return members.map(({ nats }) => nats).concat(home.feedEntry ?? []);
  };
}
