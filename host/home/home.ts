// A validator's folder: its keys, its config, and under data/ all that it writes.
import { join, resolve } from "node:path";
import { z } from "zod";
import type { ValidatorPlan } from "../../actors/api.ts";
import type { Consent } from "../../actors/ports.ts";
import { BLOCKS_FILE } from "../../actors/store/blocks_file.ts";
import { markRestored } from "../../actors/store/restoration.ts";
import { isTossingKey } from "../../protocol/beacon/threshold.ts";
import { equalBytes, toHex, utf8 } from "../../protocol/bytes.ts";
import { numberOfKeys } from "../../protocol/change/proposal.ts";
import { GENESIS_STANDING, type Standing } from "../../protocol/change/standing.ts";
import { type Committee, type Contact, genesisOf, seatOf } from "../../protocol/committee.ts";
import { publicKeysOf } from "../../protocol/keys.ts";
import { formatted } from "../../transport/documents/json.ts";
import { pause } from "../../transport/timing/pause.ts";
import { readNetwork } from "./committee_file.ts";
import { type Config, type Overrides, readConfig } from "./config.ts";
import { type FileDisk, openDisk } from "./file_disk.ts";
import { keptCommittee } from "./handovers.ts";
import { exists, jsonText, parseJson, readText } from "./json_file.ts";
import { markKeys, type Marks, readKeys } from "./keys_file.ts";
import { checkOwnEntry } from "./server_file.ts";

export const COMMITTEE_FILE = "committee.json";
export const CONFIG_FILE = "config.json";
export const KEYS_FILE = "keys.json";
export { MEMBER_FILE } from "./committee_file.ts";
export const FOLLOWER_FILE = "follower.json";
const OWNER_FILE = "owner.json";
/** In the data/ of a home that has never run. Without it, empty data/ may be a lost disk. */
const UNUSED_FILE = "unused";
/** In the data/ of a validator that has reported `retired`. */
export const RETIRED_FILE = "retired";
/** Tells the data/ that a validator left from a copy of it. */
const ORIGIN_FILE = "origin";
/** The first release refuses version 2. All that it wrote is read as it is, so nothing is copied. */
const [FIRST_DATA_FORMAT, DATA_FORMAT] = ["aleph-data/1", "aleph-data/2"];
/** A process that was killed a moment ago may still hold its lock. */
const LOCK_WAIT_MS = 1000;

/** A home, without its validator's keys. */
export interface Home {
  readonly dir: string;
  readonly dataDir: string;
  readonly config: Config;
  readonly committeePath: string;
  /** The newest that the committee file and the home's handovers lead to. */
  readonly committee: Committee;
  /** The login, where a client's file stands for the committee file. */
  readonly nkeySeed?: string | undefined;
}

export type Identity = Omit<ValidatorPlan, "ports"> & { readonly contact: Contact };

/** Validator `index`'s home in a network's folder. */
export function homeIn(networkDir: string, index: number): string {
  return join(networkDir, `v${index}`);
}

/** The i of each home `v<i>` in a network's folder, ascending. */
export function homesIn(networkDir: string): number[] {
  return [...Deno.readDirSync(networkDir)]
    .flatMap(({ name }) => /^v(0|[1-9]\d{0,3})$/.test(name) ? Number(name.slice(1)) : [])
    .filter((index) => exists(join(homeIn(networkDir, index), KEYS_FILE))).sort((a, b) => a - b);
}

export function readHome(path: string, overrides: Overrides = {}): Home {
  const dir = resolve(path);
  if (!exists(join(dir, KEYS_FILE))) {
    const fix = exists(join(dir, FOLLOWER_FILE))
      ? "it is a follower's, which follow runs"
      : exists(join(homeIn(dir, 0), KEYS_FILE))
      ? `try ${homeIn(path, 0)}`
      : "make one with init or keygen";
    throw new Error(`${path} is not a validator's home, as it has no ${KEYS_FILE}; ${fix}`);
  }
  return homeAt(path, overrides);
}

/** A validator's or a follower's. */
export function readAnyHome(path: string, overrides: Overrides = {}): Home {
  return exists(join(path, FOLLOWER_FILE)) ? homeAt(path, overrides) : readHome(path, overrides);
}

function homeAt(path: string, overrides: Overrides): Home {
  const dir = resolve(path);
  const config = readConfig(join(dir, CONFIG_FILE), overrides);
  const committeePath = config.committee === "-"
    ? "-"
    : config.committee
    ? resolve(dir, config.committee)
    : [dir, resolve(dir, "..")].map((folder) => join(folder, COMMITTEE_FILE)).find(exists);
  if (!committeePath) throw new Error(`${path} has no ${COMMITTEE_FILE}; copy the network's there`);
  const { committee: given, nkeySeed } = readNetwork(committeePath);
  const committee = keptCommittee(dir, given);
  return { dir, dataDir: join(dir, "data"), config, committeePath, committee, nkeySeed };
}

/** Finds the home's keys among the validators so far, or in the change that `standing` has under way. */
export function findIdentity(
  { dir, committee, committeePath }: Home,
  standing: Standing = GENESIS_STANDING,
): Identity | undefined {
  const path = join(dir, KEYS_FILE);
  const { keys, marks } = readKeys(path);
  const index = numberOfKeys(committee, standing, publicKeysOf(keys));
  if (index === undefined) return undefined;
  const { underway, upgradedEpoch } = standing;
  const { nats, server } = seatOf(committee, index) ??
    underway!.change.added[index - underway!.firstNumber]!;
  const isFounder = index < genesisOf(committee).size;
  checkOwnEntry(dir, { nats, server }, isFounder ? committeePath : "the change that adds it");
  const { dealt, firstEpoch } = committee;
  if (dealt && keys.dealtShare && !(isFounder && isTossingKey(dealt, index, keys.dealtShare))) {
    throw new Error(`"dealtShare" in ${path} is not the one dealt for ${committeePath}`);
  }
  // A newcomer's keys were not dealt with the network, so only the log tells how that began.
  const protocol = !dealt ? 1 : upgradedEpoch === firstEpoch ? 2 : marks?.firstProtocol ?? 1;
  const consent = consentIn(path, marks);
  return { committee: { ...committee, protocol }, index, keys, consent, contact: { nats, server } };
}

export function readIdentity(home: Home): Identity {
  const identity = findIdentity(home);
  if (identity) return identity;
  const path = join(home.dir, KEYS_FILE);
  throw new Error(
    `the keys in ${path} are of no validator in ${home.committeePath}; ` +
      "if a change has added them, put the newest committee file in its place",
  );
}

function consentIn(path: string, found: Marks | undefined): Consent {
  return {
    isGiven(): boolean {
      try {
        return found?.consents || (readKeys(path).marks?.consents ?? false);
      } catch {
        // Someone may be moving the file. The validator asks again in a second.
        return false;
      }
    },
    leaveFirstRelease: () => void (found || markKeys(path, "validator")),
  };
}

/** Keeps other processes off a folder until it is closed, or this process ends in any way. */
export async function lockFolder(dir: string): Promise<Deno.FsFile> {
  const folder = Deno.openSync(dir);
  for (let waitedMs = 0; !folder.tryLockSync(true); waitedMs += 50) {
    if (waitedMs >= LOCK_WAIT_MS) {
      folder.close();
      throw new Error(`${dir} is in use by another process; stop that one first`);
    }
    await pause(50);
  }
  return folder;
}

/** A newcomer's number can change before it joins, so its data/ is known by its key, for good. */
const ownerSchema = z.strictObject({
  committee: z.string(),
  validator: z.int().optional(),
  signingKey: z.string().optional(),
});

/** A follower has neither. */
type Owner = Omit<z.output<typeof ownerSchema>, "committee">;

/** `index` is absent while the validator has no number. */
function ownerOf({ dir, committee }: Home, index: number | undefined): Owner {
  if (index !== undefined && index < genesisOf(committee).size) return { validator: index };
  return { signingKey: toHex(publicKeysOf(readKeys(join(dir, KEYS_FILE)).keys).signingKey) };
}

function nameOf({ validator, signingKey }: Owner): string {
  if (signingKey) return `newcomer ${signingKey}`;
  return validator === undefined ? "a follower" : `validator ${validator}`;
}

/** A newcomer that was given another network's file, and has copied and signed nothing, lets go. */
function isVacant(dataDir: string, { signingKey }: Owner): boolean {
  const isUsed = ({ name }: Deno.DirEntry): boolean =>
    name.startsWith(BLOCKS_FILE) && Deno.statSync(join(dataDir, name)).size > 0;
  return !!signingKey && exists(join(dataDir, UNUSED_FILE)) &&
    ![...Deno.readDirSync(dataDir)].some(isUsed);
}

/** Gives data/'s format, if it is anybody's yet. It throws if data/ is another's, or a newer release's. */
export function checkData({ dataDir, committee }: Home, expected?: Owner): string | undefined {
  const path = join(dataDir, OWNER_FILE);
  if (!exists(path)) return undefined;
  const json = parseJson(path, readText(path));
  const format = Object(json).format === FIRST_DATA_FORMAT ? FIRST_DATA_FORMAT : DATA_FORMAT;
  const owner = formatted(path, format, ownerSchema, json);
  const isOurs = owner.committee === committee.hash && nameOf(owner) === nameOf(expected ?? owner);
  if (isOurs) return format;
  if (isVacant(dataDir, owner)) return undefined;
  const fix = "restore the matching files, or move data/ away to start without it";
  if (owner.committee !== committee.hash) {
    throw new Error(`${dataDir} is of committee ${owner.committee}, not ${committee.hash}; ${fix}`);
  }
  const ours = expected!.validator ?? nameOf(expected!);
  throw new Error(`${dataDir} is ${nameOf(owner)}'s, not ${ours}'s; ${fix}`);
}

/** Whether the first release was the last to run this home. */
export function awaitsMigration(home: Home): boolean {
  return checkData(home) === FIRST_DATA_FORMAT;
}

/** For keys that have just been made, and so have signed nothing. */
export function markUnused(homeDir: string): void {
  const disk = openDisk(join(homeDir, "data"));
  try {
    disk.replace(UNUSED_FILE, Uint8Array.of(1));
  } finally {
    disk.close();
  }
}

/** A version, and what copying a file does not keep. Inode numbers can change with a mount. */
function originOf(path: string): Uint8Array {
  const { birthtime, ino } = Deno.statSync(path);
  return utf8(`1 ${birthtime?.getTime() || ino}\n`);
}

/** The caller holds the home's lock. A follower signs nothing, so a copy is as good as its own. */
export function openFollowerData(home: Home): FileDisk {
  const format = checkData(home, {});
  const disk = openDisk(home.dataDir);
  if (!format) {
    disk.replace(OWNER_FILE, utf8(jsonText(DATA_FORMAT, { committee: home.committee.hash })));
  }
  return disk;
}

/** The caller holds the home's lock. `index` is absent while the validator has no number. */
export function openData(home: Home, index: number | undefined): FileDisk {
  const owner = ownerOf(home, index);
  const format = checkData(home, owner);
  const disk = openDisk(home.dataDir);
  const ownerPath = join(home.dataDir, OWNER_FILE);
  const isUnused = disk.size(UNUSED_FILE) > 0;
  if (!format && exists(ownerPath)) {
    const stale = disk.list().filter((name) => name !== UNUSED_FILE && name !== OWNER_FILE);
    for (const name of stale) disk.remove(name);
  }
  const recorded = disk.read(ORIGIN_FILE, 0, 64);
  const isCopy = recorded.length > 0 && !(format && equalBytes(recorded, originOf(ownerPath)));
  if (isCopy || (!format && !isUnused)) markRestored(disk);
  // Before anything else of version 2 is written.
  if (format !== DATA_FORMAT) {
    const fields = { committee: home.committee.hash, ...owner };
    disk.replace(OWNER_FILE, utf8(jsonText(DATA_FORMAT, fields)));
  }
  if (isUnused && index !== undefined) disk.remove(UNUSED_FILE);
  const origin = originOf(ownerPath);
  if (!equalBytes(recorded, origin)) disk.replace(ORIGIN_FILE, origin);
  return disk;
}
