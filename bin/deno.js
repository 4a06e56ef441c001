import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { constants } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";

/** The `deno` package's own launcher passes no signal on, so its binary is run directly. */
export function denoPath() {
  try {
    return createRequire(import.meta.url)("deno/install_api.cjs").runInstall();
  } catch {
    return "deno";
  }
}

/** Runs a script of this package, passes signals on, and ends with the script's status. */
export function runDeno(script, args, [deno, ...first] = [denoPath()]) {
  const config = fileURLToPath(new URL("../deno.json", import.meta.url));
  const flags = ["--quiet", "--allow-all", "--node-modules-dir=none", `--config=${config}`];
  const child = spawn(deno, [...first, "run", ...flags, script, ...args], { stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => child.kill(signal));
  }
  child.on("error", (error) => {
    console.error(
      `aleph: cannot run Deno (${error.message}); install it with: npm install -g deno`,
    );
    process.exit(1);
  });
  child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
}
