import { Command } from "commander";
import { requestClosing } from "../../actors/store/restoration.ts";
import { lockFolder, openData, readHome, readIdentity } from "../../host/home/home.ts";
import { validatorNumber } from "../cli/options.ts";
import { print } from "../cli/streams.ts";

interface Flags {
  readonly home: string;
  readonly without?: readonly number[];
}

async function signAgain({ home: path, without: given }: Flags): Promise<void> {
  const home = readHome(path);
  const { index } = readIdentity(home);
  const { size, f, numbers } = home.committee;
  if (!numbers.includes(index)) throw new Error(`validator ${index} has left, and signs no more`);
  const without = [...new Set(given)];
  const wrong = without.find((peer) => !numbers.includes(peer) || peer === index);
  if (wrong !== undefined) {
    throw new Error(`--without ${wrong} names no peer of validator ${index}`);
  }
  if (without.length > f) {
    throw new Error(`a committee of ${size} cannot go on without more than ${f} of its validators`);
  }
  using _lock = await lockFolder(home.dir);
  const disk = openData(home, index);
  try {
    requestClosing(disk, without);
  } finally {
    disk.close();
  }
  print(
    `Start validator ${index}. It will sign again as soon as that is safe.`,
    "If that takes long, its status says whom it waits for.",
  );
}

export const signAgainCommand: Command = new Command("sign-again")
  .summary("prepare a validator whose data was lost or restored to take part again")
  .description(
    "Prepare a validator whose data was lost or restored to take part again. Run it while the " +
      "validator is stopped. At its next start it does not trust its disk, and asks its peers " +
      "what it has signed. If too many validators have lost something for the network to order, " +
      "all agree to close the epoch where the longest log ends.",
  )
  .requiredOption("--home <folder>", "the validator's home")
  .option(
    "--without <validator>",
    "do not wait for one that will never run again; every operator must then say so",
    (text: string, earlier: number[] = []) => [...earlier, validatorNumber(text)],
  )
  .action(signAgain);
