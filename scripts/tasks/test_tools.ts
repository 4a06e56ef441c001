// The programs that the tests drive.
import { delimiter, dirname } from "node:path";
import { findOnPath, obtainNatsServer, obtainProgram, run } from "../../host/processes/debian.ts";
import { print } from "../cli/streams.ts";

export function findChromium(): string | undefined {
  return Deno.env.get("CHROMIUM") ??
    ["chromium", "chromium-browser", "google-chrome"].map(findOnPath).find(Boolean);
}

/** These need libraries of their own, so unpacking one package will not do. */
async function installMissing(): Promise<void> {
  const missing = ["curl", "openssl"].filter((name) => !findOnPath(name));
  if (!findChromium()) missing.push("chromium");
  if (missing.length === 0) return;
  if (Deno.uid() !== 0 || !findOnPath("apt-get")) {
    throw new Error(
      `the tests need ${missing.join(", ")}; try sudo apt install ${missing.join(" ")}`,
    );
  }
  print(`Installing ${missing.join(", ")} with apt`);
  Deno.env.set("DEBIAN_FRONTEND", "noninteractive");
  await run(".", undefined, "apt-get", "update");
  await run(".", undefined, "apt-get", "install", "-y", "--no-install-recommends", ...missing);
}

/** Gives a PATH that holds them all. */
export async function obtainTestTools(): Promise<string> {
  await installMissing();
  // Installing promtool's package would also start a Prometheus server.
  const unpacked = [
    await obtainNatsServer(print),
    await obtainProgram("promtool", "prometheus", print),
  ];
  return [dirname(Deno.execPath()), Deno.env.get("PATH"), ...unpacked.map((it) => dirname(it))]
    .join(delimiter);
}
