import { Command } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { messageOf } from "../../protocol/errors.ts";
import { verifyDocument } from "../../transport/documents/documents.ts";
import type { TossDocument } from "../../transport/documents/types.ts";
import { DelayWatch } from "../cli/health.ts";
import { integer } from "../cli/options.ts";
import { request } from "../cli/requests.ts";
import { print } from "../cli/streams.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

interface Flags extends TargetFlags {
  readonly position?: number;
  readonly json?: boolean;
}

/** A GET passes where the client's POST may not: under any host name, or through a read-only proxy. */
async function readToss(
  { urls, committee }: Target,
  position: number,
  signal: AbortSignal,
): Promise<TossDocument | undefined> {
  if (urls?.length !== 1) return undefined;
  try {
    const text = await request(urls[0]!, `/toss/${position}`, { signal });
    const toss = verifyDocument(committee, JSON.parse(text));
    return toss.format === "aleph-toss/1" && toss.position === position ? toss : undefined;
  } catch {
    // The client will name the cause.
    return undefined;
  }
}

async function toss(text: string | undefined, flags: Flags): Promise<void> {
  if ((text === undefined) === (flags.position === undefined)) {
    throw new Error("give a text to order, or the --position of an entry, and not both");
  }
  const target = new Target(flags);
  const signal = stopSignal();
  const show = (toss: TossDocument): void =>
    print(flags.json ? JSON.stringify(toss) : `position ${toss.position}  value ${toss.value}`);
  const read = flags.position === undefined
    ? undefined
    : await readToss(target, flags.position, signal);
  if (read) return show(read);
  await target.usingClient({ signal }, async (client) => {
    using watch = new DelayWatch(target, () => "the toss");
    let { position } = flags;
    try {
      position ??= await client.submit(text!, { signal });
      show(await client.toss(position, { signal }));
    } catch (error) {
      const cause = watch.explain(signal.aborted ? "interrupted" : messageOf(error));
      if (text === undefined || Object(error).code === "too-large") throw new Error(cause);
      const account = position === undefined
        ? "The text may yet be ordered."
        : `The text is ordered. To go on, toss with --position ${position}`;
      throw new Error(`${cause}\n${account}`);
    }
  });
}

export const tossCommand: Command = withTarget(new Command("toss"))
  .description("order a text and print its entry's random value, which nobody could know before")
  .argument("[text]", "the transaction to order")
  .option("--position <position>", "toss an entry that is in the log already", integer(0))
  .option("--json", "print the document that verify checks")
  .action(toss);
