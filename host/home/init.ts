import { join } from "node:path";
import type { Committee } from "../../protocol/committee.ts";
import {
  generateNetwork,
  type NetworkPlan,
  publicKeysOf,
  secretKeysFrom,
} from "../../protocol/keys.ts";
import { secureRandom } from "../../transport/memory/web_ports.ts";
import { checkCommittee, committeeText, memberText } from "./committee_file.ts";
import { type ConfigFields, writeConfig } from "./config.ts";
import { COMMITTEE_FILE, CONFIG_FILE, homeIn, KEYS_FILE, markUnused, MEMBER_FILE } from "./home.ts";
import { exists, makeFolder, writeTextFile } from "./json_file.ts";
import { writeKeys } from "./keys_file.ts";

/** Makes every validator's keys on this machine. Validator i serves HTTP on `httpPort + i`. */
export function initNetwork(
  dir: string,
  httpPort: number,
  plan: Omit<NetworkPlan, "beaconGenesisSeconds">,
): Committee {
  const homes = plan.nats.map((_, index) => homeIn(dir, index));
  const taken = [join(dir, COMMITTEE_FILE), ...homes].find(exists);
  if (taken) throw new Error(`${taken} exists already; choose another --dir, or delete ${dir}`);
  if (httpPort + homes.length > 65536) throw new Error("--http-port leaves too few ports above it");
  const beaconGenesisSeconds = Math.floor(Date.now() / 1000);
  const { spec, keys } = generateNetwork({ ...plan, beaconGenesisSeconds }, secureRandom(32));
  const committee = checkCommittee(spec);
  // Without a dealer, setup's units carry the consent. With one, there is no setup.
  const marks = { consents: true, firstProtocol: plan.dealer ? 2 : 1 } as const;
  makeFolder(dir);
  homes.forEach((home, index) => {
    Deno.mkdirSync(home, { mode: 0o700 });
    writeKeys(join(home, KEYS_FILE), { keys: keys[index]!, marks });
    markUnused(home);
    writeConfig(join(home, CONFIG_FILE), { httpPort: httpPort + index });
  });
  writeTextFile(join(dir, COMMITTEE_FILE), committeeText(committee));
  return committee;
}

/** One more home, for a change to add. */
export function initNewcomer(home: string, nats: string, config: ConfigFields): void {
  const keys = secretKeysFrom(secureRandom(32));
  makeFolder(home, 0o700);
  markUnused(home);
  writeConfig(join(home, CONFIG_FILE), config, true);
  const member = memberText({ ...publicKeysOf(keys), nats });
  writeTextFile(join(home, MEMBER_FILE), member, { replace: true });
  // Last, so that a home that is half made is made again.
  writeKeys(join(home, KEYS_FILE), { keys, marks: { consents: true, firstProtocol: 1 } });
}
