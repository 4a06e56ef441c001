// How many files and sockets this process may have open.

/** A validator's process may not ask the system, so the process that starts it passes this on. */
export const DESCRIPTORS_VARIABLE = "ALEPH_DESCRIPTORS";
/** The lowest limit that is common. */
const ASSUMED_LIMIT = 1024;

let limit: number | undefined;

function askShell(): string {
  if (Deno.permissions.querySync({ name: "run" }).state !== "granted") return "";
  const { stdout } = new Deno.Command("/bin/sh", { args: ["-c", "ulimit -n"] }).outputSync();
  return new TextDecoder().decode(stdout).replace("unlimited", `${2 ** 20}`);
}

export function descriptorLimit(): number {
  return limit ??= Number(Deno.env.get(DESCRIPTORS_VARIABLE) ?? askShell()) || ASSUMED_LIMIT;
}
