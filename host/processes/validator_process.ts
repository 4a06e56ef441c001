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

function httpAddressOf(url: string): string {
  const { hostname, port, protocol } = new URL(url);
  return `${hostname}:${port || (protocol === "https:" ? 443 : 80)}`;
}

/** What a home's process may use beside its data, its port and its sources. */
export interface Reach {
  readonly entries: readonly string[];
  readonly written: readonly string[];
}

function validatorReach({ dir, committee }: Home): Reach {
  return {
    entries: committee.members.map(({ nats }) => nats),
    written: filesToMark(join(dir, KEYS_FILE)),
  };
}

/** All that it may do: no subprocess, no other file, no other address. */
export function permissionsOf(
  home: Home,
  { entries, written }: Reach = validatorReach(home),
): string[] {
  const { dir, dataDir, config, committeePath } = home;
  const list = (items: string[]): string =>
    [...new Set(items)].map((item) => item.replaceAll(",", ",,")).join(",");
  const host = config.httpHost.includes(":") ? `[${config.httpHost}]` : config.httpHost;
  const servers = [...entries.flatMap(urlsOf).map(addressOf), ...config.sources.map(httpAddressOf)];
  const files = [dir, committeePath, ...credentialFilesOf(config, dir)];
  return [
    `--allow-read=${list([...files, ...written.map(dirname), ...SOURCE_FOLDERS.map(sourcePath)])}`,
    `--allow-write=${list([dataDir, ...written])}`,
    `--allow-net=${list([`${host}:${config.httpPort}`, ...servers])}`,
    "--allow-env=ALEPH_*",
    "--allow-sys=statfs",
  ];
}

/** Runs a home's program in a process of its own. `home` was read with these overrides. */
export function spawnHome(
  main: string,
  home: Home,
  reach: Reach,
  overrides: Overrides,
  options: ChildOptions = {},
): Child {
  checkData(home);
  return new Child([...denoRun(), ...permissionsOf(home, reach), sourcePath(main), home.dir], {
    ...options,
    env: {
      [DESCRIPTORS_VARIABLE]: `${descriptorLimit()}`,
      ...options.env,
      ...environmentOf({ ...overrides, committee: home.committeePath }),
    },
  });
}

export function spawnValidator(home: Home, overrides: Overrides, options?: ChildOptions): Child {
  return spawnHome(
    "host/processes/validator_main.ts",
    home,
    validatorReach(home),
    overrides,
    options,
  );
}
