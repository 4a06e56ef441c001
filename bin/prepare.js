// npm runs this before it packs the package or installs it from git.
import { spawnSync } from "node:child_process";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import process from "node:process";
import { denoPath, runDeno } from "./deno.js";

// A global install from git has no Deno at this point. The command works without the library.
if (process.env.npm_config_global === "true") process.exit(0);

// In a fresh clone nothing is installed yet.
const { optionalDependencies: { deno: version } } = createRequire(import.meta.url)(
  "../package.json",
);
const hasDeno = spawnSync(denoPath(), ["--version"]).status === 0;
const deno = hasDeno ? undefined : ["npx", "--yes", `deno@${version}`];
runDeno(fileURLToPath(new URL("../scripts/tasks/build.ts", import.meta.url)), [], deno);
