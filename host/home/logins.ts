import type { Access } from "../../transport/nats/access.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import type { Home } from "./home.ts";
import { readServerSecrets } from "./server_file.ts";

type AccessOf = (entry: string) => Access;

/** Adds to the credentials of a home's config the logins and the authorities of its other files. */
export function homeAccess({ dir, committee, nkeySeed }: Home, configured: AccessOf): AccessOf {
  const own = readServerSecrets(dir);
  return (entry) => {
    const given = own
      ? { nkeySeed: entry === own.nats ? own.ownSeed : own.visitorSeed }
      : configured(entry);
    return pinnedAccess(committee.members, entry, given, nkeySeed);
  };
}
