// npm runs this before it packs the package or installs it from git.
import { fileURLToPath } from "node:url";
import process from "node:process";
import { runDeno } from "./deno.js";

// A global install from git has no Deno at this point. The command works without the library.
if (process.env.npm_config_global === "true") process.exit(0);
runDeno(fileURLToPath(new URL("../scripts/build.ts", import.meta.url)), []);
