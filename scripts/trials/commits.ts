// Other commits of this repository, for the benchmark and for the tests of compatibility.
import { join } from "node:path";
import { run } from "../../host/processes/debian.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";

/** The full hash. `undefined` if there is no such commit, no repository or no git. */
export async function findCommit(name: string): Promise<string | undefined> {
  const args = ["rev-parse", "--verify", "--quiet", "--end-of-options", `${name}^{commit}`];
  try {
    const { success, stdout } = await new Deno.Command("git", { args, cwd: sourcePath("") })
      .output();
    return success ? new TextDecoder().decode(stdout).trim() : undefined;
  } catch {
    return undefined;
  }
}

/** Writes these paths of a commit, or all of it, into a folder that exists. */
export async function unpackCommit(
  hash: string,
  dir: string,
  paths: readonly string[] = [],
): Promise<void> {
  const archive = join(dir, `${hash}.tar`);
  await run(sourcePath(""), undefined, "git", "archive", "-o", archive, hash, ...paths);
  await run(dir, undefined, "tar", "-xf", archive);
  Deno.removeSync(archive);
}
