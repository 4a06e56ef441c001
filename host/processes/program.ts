// What all our programs share: signals, the way to loopback, and how they end.
import { messageOf } from "../../protocol/errors.ts";
import { errorSink, outputSink } from "../io/sink.ts";
import { printable, withoutLogins } from "../io/text.ts";

let hangUpListener: (() => void) | undefined;

/** From now on SIGHUP calls this, and no longer ends the process. */
export function onHangUp(listener: () => void): void {
  if (!hangUpListener) Deno.addSignalListener("SIGHUP", () => hangUpListener!());
  hangUpListener = listener;
}

/**
 * Aborts on SIGINT or SIGTERM, which from then on no longer end the process by themselves. Deno's
 * first signal listener undoes `nohup`. So SIGHUP, unless `onHangUp` has another use for it, aborts
 * it too, but only on a terminal, which `nohup` always takes away.
 */
export function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  const hasTerminal = [Deno.stdin, Deno.stdout, Deno.stderr].some((it) => it.isTerminal());
  if (!hangUpListener) onHangUp(() => hasTerminal && stopping.abort());
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => stopping.abort());
  }
  return stopping.signal;
}

/** Makes `fetch` reach these hosts without the environment's proxy. Call it before the first. */
export function bypassProxy(...hosts: string[]): void {
  const listed = ["NO_PROXY", "no_proxy"].flatMap((name) => Deno.env.get(name)?.split(",") ?? []);
  if (listed.includes("*")) return;
  const all = [...new Set([...listed, ...hosts])].filter((host) => host !== "").join(",");
  for (const name of ["NO_PROXY", "no_proxy"]) Deno.env.set(name, all);
}

/** A message for standard error, which may hold outside text. */
export function warn(message: string): void {
  errorSink.write(withoutLogins(message).split("\n").map(printable).join("\n"));
}

/** Runs a program and ends the process; on failure with status 1 and the cause. */
export async function runMain(main: () => Promise<unknown>): Promise<never> {
  try {
    // No proxy can reach this machine's loopback. A child inherits that, and may not look.
    if (Deno.permissions.querySync({ name: "env" }).state === "granted") {
      bypassProxy("localhost", "127.0.0.1", "127.0.0.0/8", "::1");
    }
    await main();
  } catch (error) {
    warn(`aleph: ${messageOf(error)}`);
    Deno.exitCode = 1;
  }
  await Promise.all([outputSink.flush(), errorSink.flush()]);
  Deno.exit();
}
