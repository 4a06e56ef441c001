import { Command } from "commander";
import { stopSignal } from "../../host/program.ts";
import { printable } from "../../host/text.ts";
import { pause } from "../../transport/nats/pause.ts";
import { integer, type TargetFlags, urlsOf, withTarget } from "../options.ts";
import { requestAny } from "../requests.ts";
import { print } from "../streams.ts";

function describe(line: string): string {
  const { position, data } = JSON.parse(line);
  return `${position}\t${printable(new TextDecoder().decode(Uint8Array.fromBase64(data)))}`;
}

async function tail(flags: TargetFlags & { from: number; json?: boolean }): Promise<void> {
  const urls = urlsOf(flags);
  const stopping = stopSignal();
  for (let from = flags.from; !stopping.aborted;) {
    const lines = (await requestAny(urls, `/log?from=${from}`)).split("\n").slice(0, -1);
    print(...flags.json ? lines : lines.map(describe));
    from += lines.length;
    if (lines.length === 0) await pause(200, stopping);
  }
}

export const tailCommand: Command = withTarget(new Command("tail"))
  .description("follow the log")
  .option("--from <position>", "where to start", integer(0), 0)
  .option("--json", "print a line of JSON for each entry")
  .action(tail);
