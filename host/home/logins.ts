// How a home's process is let in to each NATS server, and how it knows the server.
import { join } from "node:path";
import type { Logger } from "../../actors/ports.ts";
import type { Contact } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { Access } from "../../transport/nats/access.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import { readMember } from "./committee_file.ts";
import { readAccess, readConfig } from "./config.ts";
import { CONFIG_FILE, type Home, MEMBER_FILE } from "./home.ts";
import { readServerSecrets } from "./server_file.ts";
import { VerifiedSeats } from "./verified_seats.ts";

/** By an entry, and the own server that stands there, if it is one. */
export type AccessOf = (entry: string, server?: Contact["server"]) => Access;

/** Adds to the credentials of a home's config the logins and the authorities of its other files. */
export function homeAccess(
  { dir, nkeySeed }: Home,
  configured: (entry: string) => Access,
): AccessOf {
  const own = readServerSecrets(dir);
  return (nats, server) => {
    // By the authority, as the address may be a lost member's too.
    const given = own
      ? { nkeySeed: server?.authority === own.authority ? own.ownSeed : own.visitorSeed }
      : configured(nats);
    return pinnedAccess([{ nats, server }], nats, given, nkeySeed);
  };
}

export class Logins {
  readonly #seats: VerifiedSeats;

  constructor(readonly home: Home) {
    this.#seats = new VerifiedSeats(home);
  }

  /** Reads the config and its files. It throws if they cannot be read. */
  read(): AccessOf {
    const { home } = this;
    const config = readConfig(join(home.dir, CONFIG_FILE));
    if (Object.keys(config.nats).length === 0) return homeAccess(home, () => ({}));
    const guests = this.#seats.read().map(({ nats }) => nats);
    const others = guests.concat(home.config.feedServer ?? [], this.#ownEntry());
    return homeAccess(home, readAccess(config, home.dir, this.#seats.committee, others));
  }

  /** Reads at each call. If that fails, as in the middle of a renewal, it keeps to the last that did not. */
  renewed(logger: Logger): AccessOf {
    let [accessOf, reported] = [this.read(), ""];
    return (entry, server) => {
      try {
        [accessOf, reported] = [this.read(), ""];
      } catch (error) {
        const cause = messageOf(error);
        if (cause !== reported) {
          logger("warn", "keeps the credentials that it read last", { cause });
        }
        reported = cause;
      }
      return accessOf(entry, server);
    };
  }

  /** A newcomer's is in no committee yet. The validator can do without the file. */
  #ownEntry(): string[] {
    try {
      return [readMember(join(this.home.dir, MEMBER_FILE)).nats];
    } catch {
      return [];
    }
  }
}
