// Other runtimes, from npm. Each is large, so it is fetched when a test first asks for it.
import { globSync } from "node:fs";
import { join } from "node:path";
import { exists } from "../../host/home/json_file.ts";
import { cacheDir, run } from "../../host/processes/debian.ts";
import { print } from "../cli/streams.ts";

const VERSIONS = { workerd: "1.20261211.1", bun: "1.5.0" };

/** The path of the pinned program, in the user's cache. One on PATH could be any version. */
export async function obtainFromNpm(name: keyof typeof VERSIONS): Promise<string> {
  const cached = join(cacheDir(), `${name}-${VERSIONS[name]}`);
  if (exists(cached)) return cached;
  const wanted = `${name}@${VERSIONS[name]}`;
  print(`Fetching ${wanted} from npm into ${cacheDir()}`);
  Deno.mkdirSync(cacheDir(), { recursive: true });
  const work = Deno.makeTempDirSync({ dir: cacheDir(), prefix: "npm-" });
  try {
    const flags = ["--prefix", ".", "--ignore-scripts", "--no-audit", "--no-fund"];
    await run(work, undefined, "npm", "install", ...flags, wanted);
    // npm has chosen this platform's package among the optional ones.
    const [program] = globSync(`node_modules/@*/${name}-*/bin/${name}`, { cwd: work }).sort();
    if (!program) throw new Error(`${wanted} has no program for this platform`);
    Deno.chmodSync(join(work, program), 0o755);
    Deno.renameSync(join(work, program), cached);
    return cached;
  } finally {
    Deno.removeSync(work, { recursive: true });
  }
}
