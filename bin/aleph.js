#!/usr/bin/env node
// The installed `aleph` command. It runs the package's TypeScript with Deno.
import { fileURLToPath } from "node:url";
import process from "node:process";
import { runDeno } from "./deno.js";

const main = fileURLToPath(new URL("../scripts/main.ts", import.meta.url));
// The commands take this variable as a sign of `deno task`, and npx sets it too.
delete process.env.INIT_CWD;
runDeno(main, process.argv.slice(2));
