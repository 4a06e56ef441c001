import { aborted } from "../../transport/timing/pause.ts";
import { type Overrides, overridesOf } from "../home/config.ts";
import { onHangUp, runMain, stopSignal } from "./program.ts";

export interface Hosted {
  readonly stopped: Promise<void>;
  stop(): void;
  reload(): void;
}

/** The whole of a process that `spawnHome` has started. */
export function runHosted(
  start: (home: string, overrides: Overrides) => Promise<Hosted>,
): Promise<never> {
  return runMain(async () => {
    const stopping = stopSignal();
    // What starts now reads its credentials anyway.
    onHangUp(() => {});
    const hosted = await start(Deno.args[0]!, overridesOf());
    onHangUp(hosted.reload);
    aborted(stopping).then(hosted.stop);
    await hosted.stopped;
  });
}
