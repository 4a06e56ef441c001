import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { addressOf, urlsOf } from "../../transport/nats/names.ts";
import { credentialFilesOf, environmentOf, type Overrides } from "../home/config.ts";
import { handoversIn } from "../home/handovers.ts";
import { checkData, findIdentity, type Home, KEYS_FILE } from "../home/home.ts";
import { filesToMark } from "../home/keys_file.ts";
import { VerifiedSeats } from "../home/verified_seats.ts";
import { Child, type ChildOptions } from "./child.ts";
import { descriptorLimit, DESCRIPTORS_VARIABLE } from "./descriptors.ts";
import { Relay, RELAY_VARIABLE } from "./relay.ts";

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

/** What a home's process may use beside its data, its handovers, its port and its sources. */
export interface Reach {
  /** NATS servers. A change of committee adds some while the process runs. */
  entries(): readonly string[];
  readonly written: readonly string[];
}

function validatorReach(home: Home): Reach {
  const seats = new VerifiedSeats(home);
  // Once it is a guest no longer, it is not among the seats.
  const own = findIdentity(home)?.contact.nats ?? [];
  return {
    entries: () => seats.read().map(({ nats }) => nats).concat(own),
    written: filesToMark(join(home.dir, KEYS_FILE)),
  };
}

function addressesOf({ entries }: Reach): string[] {
  return entries().flatMap(urlsOf).map(addressOf);
}

/** All that it may do: no subprocess, no other file, no other address. */
export function permissionsOf(
  home: Home,
  reach: Reach = validatorReach(home),
  relay?: string,
): string[] {
  const { written } = reach;
  const { dir, dataDir, config, committeePath } = home;
  const list = (items: string[]): string =>
    [...new Set(items)].map((item) => item.replaceAll(",", ",,")).join(",");
  const host = config.httpHost.includes(":") ? `[${config.httpHost}]` : config.httpHost;
  const servers = addressesOf(reach).concat(config.sources.map(httpAddressOf), relay ?? []);
  const files = [dir, committeePath, ...credentialFilesOf(config, dir)];
  return [
    `--allow-read=${list([...files, ...written.map(dirname), ...SOURCE_FOLDERS.map(sourcePath)])}`,
    `--allow-write=${list([dataDir, handoversIn(dir), ...written])}`,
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
  const relay = new Relay((address) => addressesOf(reach).includes(address));
  const permissions = permissionsOf(home, reach, relay.address);
  return new Child([...denoRun(), ...permissions, sourcePath(main), home.dir], {
    ...options,
    cleanUp: () => relay.close(),
    env: {
      [RELAY_VARIABLE]: relay.invitation,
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
