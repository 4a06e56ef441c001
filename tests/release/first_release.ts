// The real release 0.1, unpacked into a temporary folder.
import { join } from "node:path";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { findCommit, unpackCommit } from "../../scripts/trials/commits.ts";
import { tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";

const COMMIT = "6d0cc25df191826cbb3495e37d7e3c922e91e686";
/** All that it needs to run. The fixture is `git archive` of these, through `gzip -9n`. */
const RUNTIME = "actors host inspector protocol scripts transport".split(" ")
  .concat("deno.json", "deno.lock", "mod.ts", "package.json", "web.ts");

/** False in a shallow clone or a tarball, and without git. */
export const hasHistory = await findCommit(COMMIT) !== undefined;

export async function unpack(source: "git" | "fixture", dir: string): Promise<void> {
  if (source === "git") await unpackCommit(COMMIT, dir, RUNTIME);
  else await run(["tar", "-xf", sourcePath("tests/fixtures/release-0.1.tar.gz"), "-C", dir]);
}

const folder = tempDir();
addEventListener("unload", () => folder[Symbol.dispose]());
await unpack(hasHistory ? "git" : "fixture", folder.path);

/** Runs a program under 0.1's imports, where `aleph-actors` is 0.1's library. */
export function oldProgram(path: string): string[] {
  const config = `--config=${join(folder.path, "deno.json")}`;
  return [Deno.execPath(), "run", "--quiet", "-A", config, path];
}

export const OLD_VALIDATOR = oldProgram(join(folder.path, "host/validator_main.ts"));
/** For the `program` option of `aleph`, `fails` and `Cli`. */
export const OLD = { program: oldProgram(join(folder.path, "scripts/main.ts")) };
