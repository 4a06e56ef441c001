import { stopSignal } from "../../host/processes/program.ts";
import { aborted } from "../../transport/timing/pause.ts";
import { TrialNetwork, type TrialOptions } from "./network.ts";

/** Runs a trial on a new network, which is gone afterwards, even on SIGINT or SIGTERM. */
export async function runTrial(
  options: TrialOptions,
  trial: (network: TrialNetwork) => Promise<void>,
): Promise<void> {
  const interrupted = aborted(stopSignal()).then(() => Promise.reject(new Error("interrupted")));
  await using network = await TrialNetwork.create(options);
  const run = async (): Promise<void> => {
    await network.open();
    await network.ordering();
    await trial(network);
  };
  await Promise.race([
    interrupted,
    run().catch(async (error) => {
      console.error("%s", await network.report());
      throw error;
    }),
  ]);
}
