import { Command, Option } from "commander";
import { stopSignal } from "../../host/processes/program.ts";
import { messageOf } from "../../protocol/errors.ts";
import { SEALING_BYTES } from "../../protocol/sealed/format.ts";
import { aborted, pause, unlessAborted } from "../../transport/timing/pause.ts";
import { DelayWatch } from "../cli/health.ts";
import { integer } from "../cli/options.ts";
import { checkedBinary, checkedLines, checkedTexts, type Input } from "../cli/submit_input.ts";
import { SubmitRun } from "../cli/submit_run.ts";
import { Target, type TargetFlags, withTarget } from "../cli/target.ts";

/** After a signal, so that what is on its way is seldom left in doubt. */
const GRACE_MS = 2000;

interface Flags extends TargetFlags {
  readonly file?: string;
  readonly binary?: string;
  readonly key?: string;
  readonly sealed?: boolean;
  readonly skip: number;
}

async function inputOf(
  texts: string[],
  { file = "-", binary }: Flags,
  maxBytes: number,
): Promise<Input> {
  try {
    if (binary !== undefined) return checkedBinary(binary, maxBytes);
    return texts.length > 0 ? checkedTexts(texts, maxBytes) : await checkedLines(file, maxBytes);
  } catch (error) {
    throw new Error(`${messageOf(error)}\nNothing was sent.`);
  }
}

async function run(submitRun: SubmitRun, target: Target, signal: AbortSignal): Promise<void> {
  const { stopped, output } = submitRun;
  using watch = new DelayWatch(target, () => submitRun.awaited);
  aborted(signal).then(() => submitRun.stop(new Error("interrupted")));
  await Promise.race([submitRun.send().catch((it) => submitRun.stop(it)), aborted(stopped)]);
  await Promise.race([submitRun.settled(), aborted(signal).then(() => pause(GRACE_MS))]);
  const failure = stopped.reason ?? output.failure;
  if (failure) throw new Error(`${watch.explain(messageOf(failure))}\n${submitRun.account()}`);
}

async function submit(texts: string[], flags: Flags): Promise<void> {
  const { file, binary, sealed, key = crypto.randomUUID(), skip } = flags;
  if (texts.length > 0 && file !== undefined) throw new Error("give texts or --file, not both");
  if (binary !== undefined && (texts.length > 0 || file !== undefined)) {
    throw new Error("--binary goes with neither texts nor --file");
  }
  if (key === "") throw new Error("--key must not be empty");
  const target = new Target(flags);
  const { committee } = target;
  const maxBytes = committee.maxTransactionBytes - (sealed ? SEALING_BYTES : 0);
  if (maxBytes < 0) throw new Error("this network's transactions are too small to be sealed");
  const input = await inputOf(texts, flags, maxBytes);
  const signal = stopSignal();
  await target.usingClient(
    { signal, ordered: true },
    async (client) => {
      const seal = sealed
        ? await unlessAborted(client.sealing.sealer(), signal).catch((error) => {
          throw new Error(
            `${signal.aborted ? "interrupted" : messageOf(error)}\nNothing was sent.`,
          );
        })
        : undefined;
      await run(new SubmitRun(client, committee, { input, key, skip, seal }), target, signal);
    },
  );
}

export const submitCommand: Command = withTarget(new Command("submit"))
  .description("order transactions, and print each one's verified position")
  .argument("[texts...]", "one transaction each; by default, the lines of standard input")
  .option("--file <file>", "a transaction for each line that is not empty")
  .option("--binary <file>", "the whole file as one transaction, byte for byte")
  .option("--key <name>", "names this input: sent again under that name, it is ordered once")
  .addOption(
    // Each run seals to other bytes, so a name could not keep its promise.
    new Option("--sealed", "hide each until its position is final; read it with open").conflicts(
      "key",
    ),
  )
  .option("--skip <count>", "leave out this many lines or texts at the start", integer(0), 0)
  .action(submit);
