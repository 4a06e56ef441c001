// What SIGHUP does. The bus reads its credentials whenever it connects, which may be weeks after
// they were renewed. This tries them at once, while the old connections still serve.
import type { Logger } from "../../actors/ports.ts";
import type { Contact } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { urlsOf } from "../../transport/nats/names.ts";
import type { AccessOf, Logins } from "../home/logins.ts";
import { permittedDial } from "../processes/permitted_dial.ts";

async function tryCredentials(
  logins: Logins,
  logger: Logger,
  contacts: readonly Contact[],
): Promise<void> {
  let accessOf: AccessOf;
  try {
    accessOf = logins.read();
  } catch (error) {
    return logger("error", "could not reload the credentials", { cause: messageOf(error) });
  }
  const servers = new Map(contacts.flatMap((it) => urlsOf(it.nats).map((url) => [url, it])));
  let failed = 0;
  await Promise.all([...servers].map(async ([server, contact]) => {
    try {
      await (await permittedDial(server, accessOf(contact.nats, contact.server))).close();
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

  constructor(
    readonly logins: Logins,
    readonly logger: Logger,
    readonly contacts: () => readonly Contact[],
  ) {}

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
      await tryCredentials(this.logins, this.logger, this.contacts());
    }
    this.#running = undefined;
  }
}
