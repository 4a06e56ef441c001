import { Command } from "commander";
import { printable } from "../../host/io/text.ts";
import { stopSignal, warn } from "../../host/processes/program.ts";
import type { Entry } from "../../transport/client/api.ts";
import { AlephError } from "../../transport/client/errors.ts";
import { PRUNED_CAUSE } from "../../transport/client/fault.ts";
import { aborted, pause } from "../../transport/timing/pause.ts";
import { integer } from "../cli/options.ts";
import { Output } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

/** After a signal, for a reader to take the last lines. */
const FLUSH_MS = 1000;

interface Flags extends TargetFlags {
  readonly from: number;
  readonly json?: boolean;
  readonly time?: boolean;
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function asText({ position, data, time }: Entry, flags: Flags): string {
  const when = flags.time ? `${time === undefined ? "-" : new Date(time).toISOString()}\t` : "";
  return `${position}\t${when}${printable(decoder.decode(data))}`;
}

function asJson({ position, id, data, key, time }: Entry): string {
  return JSON.stringify({ position, id, data: data.toBase64(), key: key.toBase64(), time });
}

async function follow(flags: Flags, output: Output, signal: AbortSignal): Promise<void> {
  // Too few may say `pruned` to end the wait, so an earlier warning must not hide that one.
  const [failing, pruning] = [new Set<number>(), new Set<number>()];
  let connected = false;
  const onFault = (validator: number, cause: string): void => {
    const warned = cause.startsWith(PRUNED_CAUSE) ? pruning : failing;
    if (!connected || warned.has(validator)) return;
    warned.add(validator);
    warn(`passing over validator ${validator}: ${cause}`);
  };
  try {
    await new Target(flags).usingClient({ signal, onFault }, async (client) => {
      connected = true;
      for await (const entry of client.tail({ from: flags.from, signal })) {
        const room = output.print(flags.json ? asJson(entry) : asText(entry, flags));
        if (room) await room;
      }
    });
  } catch (error) {
    if (signal.aborted) return;
    if (!(error instanceof AlephError && error.code === "pruned")) throw error;
    throw new Error(`${error.message}\nTo go on without what is gone, use --from ${error.first}`);
  }
}

async function tail(flags: Flags): Promise<void> {
  const output = new Output();
  const signal = AbortSignal.any([stopSignal(), output.ended]);
  await Promise.race([
    follow(flags, output, signal).finally(() => output.flush()),
    aborted(signal).then(() => pause(FLUSH_MS)),
  ]);
  if (output.failure) throw output.failure;
}

export const tailCommand: Command = withTarget(new Command("tail"))
  .description("follow the log, and verify all of it")
  .option("--from <position>", "where to start", integer(0), 0)
  .option("--json", "print a line of JSON for each entry")
  .option("--time", "show each entry's time after its position")
  .action(tail);
