// What SIGHUP does. The bus reads its credentials whenever it connects, which may be weeks after
// they were renewed. This tries them at once, while the old connections still serve.
import { join } from "node:path";
import type { Logger } from "../../actors/ports.ts";
import { messageOf } from "../../protocol/errors.ts";
import { type Access, dial } from "../../transport/nats/dial.ts";
import { urlsOf } from "../../transport/nats/names.ts";
import { readAccess, readConfig } from "../home/config.ts";
import { CONFIG_FILE, type Home } from "../home/home.ts";
import { homeAccess } from "../home/logins.ts";

async function tryCredentials(
  home: Home,
  logger: Logger,
  used?: readonly string[],
): Promise<void> {
  const { dir, committee } = home;
  const entries = committee.members.map(({ nats }) => nats);
  let accessOf: (entry: string) => Access;
  try {
    const config = readConfig(join(dir, CONFIG_FILE));
    accessOf = homeAccess(home, readAccess(config, dir, entries.concat(used ?? [])));
  } catch (error) {
    return logger("error", "could not reload the credentials", { cause: messageOf(error) });
  }
  const servers = new Map(
    (used ?? entries).flatMap((entry) => urlsOf(entry).map((url) => [url, entry])),
  );
  let failed = 0;
  await Promise.all([...servers].map(async ([server, entry]) => {
    try {
      await (await dial(server, accessOf(entry))).close();
    } catch (error) {
      failed++;
      logger("error", "the reloaded credentials do not get in", {
        server,
        cause: messageOf(error),
      });
    }
  }));
  // A warning, so that it shows at the local network's level too.
  logger("warn", "reloaded the credentials", { accepted: servers.size - failed, failed });
}

/** Runs one reload at a time, and one more if any was asked for meanwhile. */
export class Reloader {
  #running: Promise<void> | undefined;
  #isWanted = false;
  #isClosed = false;

  /** `used` are the servers to try, if those are not the committee's. */
  constructor(readonly home: Home, readonly logger: Logger, readonly used?: readonly string[]) {}

  readonly reload = (): void => {
    this.#isWanted = true;
    if (!this.#isClosed) this.#running ??= this.#run();
  };

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#running;
  }

  async #run(): Promise<void> {
    while (this.#isWanted && !this.#isClosed) {
      this.#isWanted = false;
      await tryCredentials(this.home, this.logger, this.used);
    }
    this.#running = undefined;
  }
}
