import type { Logger } from "../../actors/ports.ts";
import {
  type Committee,
  type Contact,
  formerSeatsOf,
  type Seat,
} from "../../protocol/committee.ts";
import type { Access, DialServer } from "./dial.ts";
import { inboxPrefixOf, serverKeyOf, siteOf } from "./names.ts";
import { Server } from "./server.ts";

interface Options {
  readonly committee: Pick<Committee, "network">;
  readonly index: number;
  readonly contact: Contact;
  readonly logger: Logger;
  readonly access?: (entry: string, server?: Contact["server"]) => Access;
  readonly dial?: DialServer | undefined;
}

/** A validator's links: one to its own server, and one to each other that a peer uses. */
export class Servers {
  readonly home: Server;
  /** By each peer's number. */
  ofPeers: ReadonlyMap<number, Server> = new Map();
  readonly #bySite = new Map<string, Server>();
  readonly #closing = new Set<Promise<void>>();
  #memberSites = new Set<string>();

  constructor(readonly options: Options, onHomeDown: (reason: string) => void) {
    this.home = this.#open(options.contact, onHomeDown);
  }

  /** Opens the links that these seats need, and closes the rest. */
  seat(committee: Committee, seats: readonly Seat[]): void {
    const { index, contact } = this.options;
    const former = new Set(formerSeatsOf(committee).map(({ number }) => number));
    // Another's server stands at its address, and would only log the failed handshakes.
    const isDisplaced = (seat: Seat): boolean =>
      [contact, ...former.has(seat.number) ? committee.members : []].some((it) =>
        serverKeyOf(it.nats) === serverKeyOf(seat.nats) && siteOf(it) !== siteOf(seat)
      );
    this.#memberSites = new Set([contact, ...committee.members].map(siteOf));
    this.ofPeers = new Map(
      seats.filter((seat) => seat.number !== index && !isDisplaced(seat))
        .map((seat) => [seat.number, this.#bySite.get(siteOf(seat)) ?? this.#open(seat)]),
    );
    const used = new Set([this.home, ...this.ofPeers.values()]);
    for (const [site, server] of this.#bySite) {
      if (used.has(server)) continue;
      this.#bySite.delete(site);
      const closed = server.close().finally(() => this.#closing.delete(closed));
      this.#closing.add(closed);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...[...this.#bySite.values()].map((it) => it.close()), ...this.#closing]);
  }

  #open(contact: Contact, onDown?: (reason: string) => void): Server {
    const { committee: { network }, index, logger, access, dial } = this.options;
    const site = siteOf(contact);
    const server = new Server({
      entry: contact.nats,
      access: () => access?.(contact.nats, contact.server) ?? {},
      dial,
      isGuest: () => !this.#memberSites.has(site),
      inboxPrefix: inboxPrefixOf(network, index),
      logger,
      onDown,
    });
    this.#bySite.set(site, server);
    return server;
  }
}
