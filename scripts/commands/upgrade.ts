import { join } from "node:path";
import { Command, Option } from "commander";
import { readCommittee } from "../../host/home/committee_file.ts";
import {
  awaitsMigration,
  COMMITTEE_FILE,
  homeIn,
  KEYS_FILE,
  readHome,
  readIdentity,
} from "../../host/home/home.ts";
import { exists } from "../../host/home/json_file.ts";
import { markKeys } from "../../host/home/keys_file.ts";
import { range } from "../../protocol/bytes.ts";
import { canUpgrade } from "../../protocol/consent.ts";
import { DEFAULT_DIR } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

function homesIn(dir: string): string[] {
  const path = join(dir, COMMITTEE_FILE);
  if (!exists(path) || exists(join(dir, KEYS_FILE))) {
    throw new Error(`${dir} is not a local network's folder; name a validator's home with --home`);
  }
  return range(readCommittee(path).size).map((index) => homeIn(dir, index));
}

function upgrade({ home, dir }: { home?: string; dir: string }): void {
  // All are read first, so that a mistake in one leaves every home as it was.
  const homes = (home === undefined ? homesIn(dir) : [home]).map((path) => {
    const found = readHome(path);
    return {
      ...readIdentity(found),
      path: join(found.dir, KEYS_FILE),
      isOld: awaitsMigration(found),
    };
  });
  const { committee } = homes[0]!;
  if (!canUpgrade(committee, 1) && homes.some(({ consent }) => !consent?.isGiven())) {
    throw new Error(
      "no upgrade can come: with epochRounds 1 an epoch orders a single unit, and so never the " +
        `consent of ${committee.quorum} validators`,
    );
  }
  let hasChanged = false;
  for (const { index, path, isOld } of homes) {
    const isNews = markKeys(path, "operator");
    hasChanged ||= isNews;
    const when = isOld ? " That counts once it runs this release: restart it." : "";
    print(`Validator ${index} ${isNews ? "now" : "already"} consents to protocol 2.${when}`);
  }
  print(
    `Protocol 2 needs the consent of ${committee.quorum} of the ${committee.size} validators; ` +
      "aleph status shows where the network stands.",
  );
  if (hasChanged) {
    print("Release 0.1 refuses a home that consents. Renew your backup of keys.json.");
  }
}

export const upgradeCommand: Command = new Command("upgrade")
  .summary("consent to protocol 2")
  .description(
    "Consent to protocol 2. It works while the validator runs, and cannot be undone. Install this " +
      "release on every validator first: once a quorum consents, one on release 0.1 counts as failed.",
  )
  .option("--dir <folder>", "a local network's folder, for all its validators", DEFAULT_DIR)
  .addOption(new Option("--home <folder>", "one validator's home").conflicts("dir"))
  .action(upgrade);
