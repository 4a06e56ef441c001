// The nats-server of Debian's other suites, from this machine's own mirror. That needs no root.
import { join } from "node:path";
import { exists } from "../../host/home/json_file.ts";
import { cacheDir, run } from "../../host/processes/debian.ts";

const KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";

async function mirror(): Promise<string> {
  const args = ["indextargets", "--no-release-info", "--format", "$(REPO_URI)"];
  const { stdout } = await new Deno.Command("apt-get", { args }).output();
  const found = new TextDecoder().decode(stdout).split("\n").find((it) => /\/debian\/$/.test(it));
  if (found) return found;
  throw new Error("apt knows no mirror of Debian on this machine");
}

/** The folder in which that suite's nats-server is kept. apt checks it against Debian's keys. */
export async function obtainServerOf(suite: string): Promise<string> {
  if (!/^[a-z-]+$/.test(suite)) throw new Error(`${suite} is not the name of a Debian suite`);
  const folder = join(cacheDir(), suite);
  if (exists(join(folder, "nats-server"))) return folder;
  Deno.mkdirSync(folder, { recursive: true });
  const work = Deno.makeTempDirSync({ dir: cacheDir(), prefix: "apt-" });
  try {
    for (const name of ["lists", "archives"]) {
      Deno.mkdirSync(join(work, name, "partial"), { recursive: true });
    }
    const list = join(work, "sources.list");
    Deno.writeTextFileSync(list, `deb [signed-by=${KEYRING}] ${await mirror()} ${suite} main\n`);
    const own = [
      `Dir::Etc::SourceList=${list}`,
      "Dir::Etc::SourceParts=-",
      `Dir::State::Lists=${join(work, "lists")}`,
      `Dir::Cache=${work}`,
      "Acquire::Languages=none",
    ].flatMap((option) => ["-o", option]);
    await run(work, undefined, "apt-get", ...own, "update");
    await run(work, undefined, "apt-get", ...own, "download", `nats-server/${suite}`);
    const archive = [...Deno.readDirSync(work)].find(({ name }) => name.endsWith(".deb"))!;
    await run(work, undefined, "dpkg-deb", "-x", archive.name, "root");
    const places = ["sbin", "bin"].map((bin) => join(work, "root/usr", bin, "nats-server"));
    Deno.renameSync(places.find(exists) ?? places[0]!, join(folder, "nats-server"));
    return folder;
  } finally {
    Deno.removeSync(work, { recursive: true });
  }
}
