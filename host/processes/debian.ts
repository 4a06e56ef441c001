// Finds a program such as nats-server, or unpacks Debian's into the user's cache. That needs no root.
import { basename, delimiter, join } from "node:path";
import { messageOf } from "../../protocol/errors.ts";
import { exists } from "../home/json_file.ts";

const INSTALL_HINT = "install it with your package manager (apt install nats-server," +
  " brew install nats-server) or from nats.io, and put it on PATH";

export function cacheDir(): string {
  const base = Deno.env.get("XDG_CACHE_HOME") || join(Deno.env.get("HOME") || "/tmp", ".cache");
  return join(base, "aleph-actors");
}

function isProgram(path: string): boolean {
  try {
    const { isFile, mode } = Deno.statSync(path);
    return isFile && ((mode ?? 0o111) & 0o111) !== 0;
  } catch {
    return false;
  }
}

export function findOnPath(name: string): string | undefined {
  return (Deno.env.get("PATH") ?? "").split(delimiter).filter(Boolean)
    .map((folder) => join(folder, name)).find(isProgram);
}

export async function run(
  cwd: string,
  signal: AbortSignal | undefined,
  program: string,
  ...args: string[]
): Promise<void> {
  const { success, stderr } = await new Deno.Command(program, { args, cwd, signal }).output();
  if (success) return;
  throw new Error(`${program} said: ${new TextDecoder().decode(stderr).trim().split("\n").at(-1)}`);
}

/** apt checks the package against the machine's own sources and keys. */
async function unpackFromDebian(
  debianPackage: string,
  target: string,
  signal?: AbortSignal,
): Promise<void> {
  if (!findOnPath("apt-get")) throw new Error("this machine has no apt-get");
  Deno.mkdirSync(cacheDir(), { recursive: true });
  const work = Deno.makeTempDirSync({ dir: cacheDir(), prefix: "apt-" });
  try {
    try {
      await run(work, signal, "apt-get", "download", debianPackage);
    } catch {
      // The machine's package lists are absent or stale, and only root may renew those.
      for (const name of ["lists", "archives"]) {
        Deno.mkdirSync(join(work, name, "partial"), { recursive: true });
      }
      const own = ["-o", `Dir::State::Lists=${join(work, "lists")}`, "-o", `Dir::Cache=${work}`];
      // One broken source fails the update, though the one we need may have worked.
      await run(work, signal, "apt-get", ...own, "update").catch(() => {});
      await run(work, signal, "apt-get", ...own, "download", debianPackage);
    }
    const archive = [...Deno.readDirSync(work)].find(({ name }) => name.endsWith(".deb"))!;
    await run(work, signal, "dpkg-deb", "-x", archive.name, "root");
    const program = ["sbin", "bin"].map((bin) => join(work, "root/usr", bin, basename(target)));
    Deno.renameSync(program.find(exists) ?? program[0]!, target);
  } finally {
    Deno.removeSync(work, { recursive: true });
  }
}

type OnProgress = (news: string) => void;

/** The path of a program that needs nothing else of its package. */
export async function obtainProgram(
  name: string,
  debianPackage: string,
  report: OnProgress,
  signal?: AbortSignal,
): Promise<string> {
  const cached = join(cacheDir(), name);
  const found = findOnPath(name) ?? [cached].find(isProgram);
  if (found) return found;
  report(`No ${name} is on PATH. Fetching Debian's into ${cacheDir()}`);
  try {
    await unpackFromDebian(debianPackage, cached, signal);
    return cached;
  } catch (error) {
    throw new Error(`no ${name} is to be had (${messageOf(error)})`);
  }
}

/** It throws, with how to install one, if none is to be had. */
export function obtainNatsServer(
  report: OnProgress = () => {},
  signal?: AbortSignal,
): Promise<string> {
  return obtainProgram("nats-server", "nats-server", report, signal).catch((error) => {
    throw new Error(`${messageOf(error)}; ${INSTALL_HINT}`);
  });
}
