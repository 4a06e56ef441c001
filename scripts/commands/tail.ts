import { Command } from "commander";
import { printable } from "../../host/io/text.ts";
import { stopSignal, warn } from "../../host/processes/program.ts";
import type { Entry } from "../../transport/client/api.ts";
import type { VerifyingClient } from "../../transport/client/client.ts";
import { AlephError } from "../../transport/client/errors.ts";
import { PRUNED_CAUSE } from "../../transport/client/fault.ts";
import { aborted, pause } from "../../transport/timing/pause.ts";
import { entryJson } from "../cli/content.ts";
import { integer } from "../cli/options.ts";
import { Output } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

/** After a signal, for a reader to take the last lines. */
const FLUSH_MS = 1000;
/** For a quorum to vouch for the log's end. */
const LENGTH_MS = 10_000;

interface Flags extends TargetFlags {
  readonly from: number;
  readonly to?: number;
  readonly follow: boolean;
  readonly json?: boolean;
  readonly time?: boolean;
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function asText({ position, data, time }: Entry, flags: Flags): string {
  const when = flags.time ? `${time === undefined ? "-" : new Date(time).toISOString()}\t` : "";
  return `${position}\t${when}${printable(decoder.decode(data))}`;
}

/** Where no quorum vouches, what is certified is still worth reading. */
async function presentEnd(client: VerifyingClient, signal: AbortSignal): Promise<number> {
  try {
    return await client.length({ signal });
  } catch (error) {
    if (!(error instanceof AlephError && error.code === "unavailable")) throw error;
    const { length } = client.knownLog;
    warn(`ending at length ${length}, although the log may be longer: ${error.message}`);
    return length;
  }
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
    await new Target(flags).usingClient(
      { signal, onFault, timeoutMs: LENGTH_MS },
      async (client) => {
        const end = flags.follow ? Infinity : await presentEnd(client, signal);
        const to = Math.min(flags.to ?? Infinity, end);
        connected = true;
        for await (const entry of client.tail({ from: flags.from, to, signal })) {
          const room = output.print(flags.json ? entryJson(entry) : asText(entry, flags));
          if (room) await room;
        }
      },
    );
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
  .option("--to <position>", "end before this position, once the log is that long", integer(0))
  .option("--no-follow", "end at the log's present end")
  .option("--json", "print a line of JSON for each entry")
  .option("--time", "show each entry's time after its position")
  .action(tail);
