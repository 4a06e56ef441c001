import { Command } from "commander";
import { linesOf } from "../../host/text.ts";
import { MiB, utf8 } from "../../protocol/bytes.ts";
import { type TargetFlags, urlsOf, withTarget } from "../options.ts";
import { postTransaction } from "../requests.ts";
import { nameOf, openInput, print } from "../streams.ts";

const IN_FLIGHT = 64;
const PROGRESS_MS = 1000;

async function submit(texts: string[], flags: TargetFlags & { file?: string }): Promise<void> {
  if (texts.length > 0 && flags.file) throw new Error("give texts or --file, not both");
  const urls = urlsOf(flags);
  const path = flags.file ?? "-";
  const lines = texts.length > 0 ? texts : linesOf(nameOf(path), openInput(path), MiB);
  const window: Promise<void>[] = [];
  let done = 0;
  let shownMs = performance.now();
  for await (const line of lines) {
    if (line === "" && texts.length === 0) continue;
    const printed = Promise.all([postTransaction(urls, utf8(line)), window.at(-1)]).then(
      ([entry]) => {
        print(JSON.stringify(entry));
        done++;
        if (performance.now() - shownMs < PROGRESS_MS || done < IN_FLIGHT) return;
        shownMs = performance.now();
        console.error(`${done} ordered`);
      },
    );
    printed.catch(() => {});
    if (window.push(printed) === IN_FLIGHT) await window.shift();
  }
  await window.at(-1);
}

export const submitCommand: Command = withTarget(new Command("submit"))
  .description("order transactions, and print each one's position")
  .argument("[texts...]", "one transaction each; by default, the lines of standard input")
  .option("--file <file>", "a transaction for each line that is not empty")
  .action(submit);
