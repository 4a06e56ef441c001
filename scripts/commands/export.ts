import { join, resolve } from "node:path";
import { Command } from "commander";
import { dagLines } from "../../actors/store/dag_export.ts";
import { readCommittee } from "../../host/home/committee_file.ts";
import { openDiskForReading } from "../../host/home/file_disk.ts";
import { checkData, COMMITTEE_FILE, homeIn, homesIn, readHome } from "../../host/home/home.ts";
import { exists } from "../../host/home/json_file.ts";
import { newestIn } from "../../host/home/local_homes.ts";
import { type FolderFlags, integer, withFolder } from "../cli/options.ts";
import { tryPrint } from "../cli/streams.ts";

/** Or else 0, whose home's reader says what is amiss. */
function firstMemberIn(dir: string): number {
  const path = join(dir, COMMITTEE_FILE);
  if (!exists(path)) return 0;
  const { numbers } = newestIn(dir, readCommittee(path));
  return homesIn(dir).find((index) => numbers.includes(index)) ?? 0;
}

function exportDag({ home: path, dir, committee, epoch }: FolderFlags & { epoch?: number }): void {
  const overrides = { committee: committee && committee !== "-" ? resolve(committee) : committee };
  const home = readHome(path ?? homeIn(dir, firstMemberIn(dir)), overrides);
  if (!checkData(home)) throw new Error(`${home.dir} holds no DAG, as its validator has never run`);
  const disk = openDiskForReading(home.dataDir);
  try {
    for (const line of dagLines(home.committee, disk, epoch)) if (!tryPrint(line)) return;
  } finally {
    disk.close();
  }
}

export const exportCommand: Command = withFolder(new Command("export"))
  .description(
    "print an epoch's DAG from a validator's disk (with --dir, the first member's), for replay",
  )
  .option("--epoch <epoch>", "the current one (the default) or the one before", integer(0))
  .action(exportDag);
