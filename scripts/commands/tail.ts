import { Command } from "commander";
import { stopSignal } from "../../host/program.ts";
import { printable } from "../../host/text.ts";
import type { Entry } from "../../transport/client/api.ts";
import { type ClientFlags, usingClient, withClient } from "../client.ts";
import { integer } from "../options.ts";
import { print } from "../streams.ts";

interface Flags extends ClientFlags {
  readonly from: number;
  readonly json?: boolean;
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function asText({ position, data }: Entry): string {
  return `${position}\t${printable(decoder.decode(data))}`;
}

function asJson({ position, id, data }: Entry): string {
  return JSON.stringify({ position, id, data: data.toBase64() });
}

async function tail(flags: Flags): Promise<void> {
  const signal = stopSignal();
  const warned = new Set<number>();
  const onFault = (validator: number, cause: string): void => {
    if (!warned.has(validator)) console.error("passing over validator %d: %s", validator, cause);
    warned.add(validator);
  };
  let connected = false;
  try {
    const options = {
      signal,
      onFault: (i: number, cause: string) => connected && onFault(i, cause),
    };
    await usingClient(flags, options, async (client) => {
      connected = true;
      for await (const entry of client.tail({ from: flags.from, signal })) {
        print(flags.json ? asJson(entry) : asText(entry));
      }
    });
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

export const tailCommand: Command = withClient(new Command("tail"))
  .description("follow the log, and verify all of it")
  .option("--from <position>", "where to start", integer(0), 0)
  .option("--json", "print a line of JSON for each entry")
  .action(tail);
