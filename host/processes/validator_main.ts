// The process of one validator. `spawnValidator` starts it, with the permissions that it needs.
import { aborted } from "../../transport/timing/pause.ts";
import { overridesOf } from "../home/config.ts";
import { startNode } from "../validator/wiring.ts";
import { onHangUp, runMain, stopSignal } from "./program.ts";

await runMain(async () => {
  const stopping = stopSignal();
  // What starts now reads its credentials anyway.
  onHangUp(() => {});
  const hosted = await startNode({ home: Deno.args[0]!, overrides: overridesOf() });
  onHangUp(hosted.reload);
  aborted(stopping).then(hosted.stop);
  await hosted.stopped;
});
