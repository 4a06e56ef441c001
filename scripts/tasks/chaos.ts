import { Command } from "commander";
import { runMain } from "../../host/processes/program.ts";
import { MAX_VALIDATORS, type Mode } from "../../protocol/committee.ts";
import { integer, modeOption } from "../cli/options.ts";
import { print } from "../cli/streams.ts";
import { runChaos } from "../trials/chaos.ts";
import { runTrial } from "../trials/program.ts";

interface Flags {
  readonly seed?: number;
  readonly rounds: number;
  readonly validators: number;
  readonly mode?: Mode;
}

async function chaos({ seed = Date.now() % 1e6, rounds, validators, mode }: Flags): Promise<void> {
  print(`seed ${seed}`);
  await runTrial(
    { validators, mode, dealer: false, epochRounds: 50 },
    (network) => runChaos(network, { seed, rounds, report: print }),
  );
}

const program = new Command("chaos")
  .description("kill and freeze real validators and their bus under load, and check the logs")
  .option("--seed <seed>", "fixes the order and length of the faults", integer(0))
  .option("--rounds <count>", "how often each kind of fault is done", integer(1, 1000), 10)
  .option("--validators <count>", "the network's size", integer(1, MAX_VALIDATORS), 4)
  .addOption(modeOption())
  .action(chaos);

await runMain(() => program.parseAsync(Deno.args, { from: "user" }));
