import { messageOf } from "../protocol/errors.ts";
import { printable } from "./text.ts";

/** Aborts on SIGINT or SIGTERM, which from then on no longer end the process by themselves. */
export function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => stopping.abort());
  }
  return stopping.signal;
}

/** Runs a program and ends the process; on failure with status 1 and the cause. */
export async function runMain(main: () => Promise<unknown>): Promise<never> {
  try {
    await main();
  } catch (error) {
    // The reader of our output, such as `head`, has all it wants.
    if (error instanceof Deno.errors.BrokenPipe) Deno.exit(0);
    console.error("aleph: %s", messageOf(error).split("\n").map(printable).join("\n"));
    Deno.exit(1);
  }
  Deno.exit();
}
