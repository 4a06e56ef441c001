import { resolve } from "node:path";
import { Command } from "commander";
import { dagLines } from "../../actors/store/dag_export.ts";
import { openDiskForReading } from "../../host/home/file_disk.ts";
import { checkData, homeIn, readHome } from "../../host/home/home.ts";
import { type FolderFlags, integer, withFolder } from "../cli/options.ts";
import { tryPrint } from "../cli/streams.ts";

function exportDag({ home: path, dir, committee, epoch }: FolderFlags & { epoch?: number }): void {
  const overrides = { committee: committee && committee !== "-" ? resolve(committee) : committee };
  const home = readHome(path ?? homeIn(dir, 0), overrides);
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
    "print an epoch's DAG from a validator's disk (with --dir, validator 0's), for replay",
  )
  .option("--epoch <epoch>", "the current one (the default) or the one before", integer(0))
  .action(exportDag);
