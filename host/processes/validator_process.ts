import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { addressOf, urlsOf } from "../../transport/nats/names.ts";
import { credentialFilesOf, environmentOf, type Overrides } from "../home/config.ts";
import { checkData, type Home, KEYS_FILE } from "../home/home.ts";
import { filesToMark } from "../home/keys_file.ts";
import { Child, type ChildOptions } from "./child.ts";
import { descriptorLimit, DESCRIPTORS_VARIABLE } from "./descriptors.ts";

/** Workers and the inspector's page are loaded from these folders while it runs. */
const SOURCE_FOLDERS = ["host", "protocol", "inspector"];

export function sourcePath(name: string): string {
  return fileURLToPath(new URL(`../../${name}`, import.meta.url));
}

/** `deno`, set to use this package's imports wherever it is installed. */
export function denoRun(): string[] {
  return [Deno.execPath(), "run", "--quiet", "--no-prompt", `--config=${sourcePath("deno.json")}`];
}

/** All that a validator may do: no subprocess, no other file, no other address. */
export function permissionsOf(home: Home): string[] {
  const { dir, dataDir, config, committee, committeePath } = home;
  const list = (items: string[]): string =>
    [...new Set(items)].map((item) => item.replaceAll(",", ",,")).join(",");
  const host = config.httpHost.includes(":") ? `[${config.httpHost}]` : config.httpHost;
  const servers = committee.members.flatMap(({ nats }) => urlsOf(nats).map(addressOf));
  const files = [dir, committeePath, ...credentialFilesOf(config, dir)];
  const marked = filesToMark(join(dir, KEYS_FILE));
  return [
    `--allow-read=${list([...files, ...marked.map(dirname), ...SOURCE_FOLDERS.map(sourcePath)])}`,
    `--allow-write=${list([dataDir, ...marked])}`,
    `--allow-net=${list([`${host}:${config.httpPort}`, ...servers])}`,
    "--allow-env=ALEPH_*",
    "--allow-sys=statfs",
  ];
}

/** Runs a home's validator in a process of its own. `home` was read with these overrides. */
export function spawnValidator(
  home: Home,
  overrides: Overrides,
  options: ChildOptions = {},
): Child {
  checkData(home);
  const main = sourcePath("host/processes/validator_main.ts");
  return new Child([...denoRun(), ...permissionsOf(home), main, home.dir], {
    ...options,
    env: {
      [DESCRIPTORS_VARIABLE]: `${descriptorLimit()}`,
      ...options.env,
      ...environmentOf({ ...overrides, committee: home.committeePath }),
    },
  });
}
