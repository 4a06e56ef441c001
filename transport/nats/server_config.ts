// A nats-server configuration that gives each user the least it needs.
//
// Permissions alone will not do. The server checks a message's subject, but not its reply subject,
// nor where a new consumer delivers, and JetStream writes to those with all rights. It does so only
// within one account, so streams that different people may use are kept in different accounts.
import {
  type Committee,
  type Contact,
  genesisOf,
  rankOf,
  seatsOf,
} from "../../protocol/committee.ts";
import { Accounts } from "./accounts.ts";
import * as names from "./names.ts";

const [QUEUE, PEERS, CLIENTS] = ["QUEUE", "PEERS", "CLIENTS"];
/** For requests from other accounts. `allow_responses` alone forgets the open ones at each reload. */
const ANSWERS = "_R_.>";
const homeAccount = (owner: number): string => `VALIDATOR_${owner}`;
const outboxAccount = (owner: number): string => `OUTBOX_${owner}`;

/** A validator, as one server knows it. Numbers may have gaps. */
export interface Seat extends Contact {
  readonly number: number;
  /** The public nkey that it uses on this server. */
  readonly nkey: string;
  /** Whether it has left the committee, or a change would have it leave. */
  readonly leaves?: boolean;
}

export interface ServerSettings {
  /** A validator whose committee entry names this server. */
  readonly server: number;
  /** Public nkeys. */
  readonly clientKeys: readonly string[];
  readonly storeDir: string;
  readonly tls?: { readonly certFile: string; readonly keyFile: string } | undefined;
  readonly websocketPort?: number | undefined;
}

export interface ServerPlan extends ServerSettings {
  readonly committee: Committee;
  /** The public nkey that each member uses on this server. */
  readonly validatorKeys: readonly string[];
}

function api(verbs: string[], ...targets: string[]): string[] {
  return verbs.flatMap((verb) => targets.map((target) => `$JS.API.${verb}.${target}`));
}

/** What a validator asks of a queue that it reads. */
function toDrain(stream: string, reader: number): string[] {
  const consumer = `${stream}.${names.queueConsumerOf(reader)}`;
  return [
    ...api(["STREAM.INFO", "STREAM.CREATE", "STREAM.PURGE", "STREAM.MSG.DELETE"], stream),
    ...api(["CONSUMER.CREATE", "CONSUMER.DELETE", "CONSUMER.MSG.NEXT"], consumer),
  ];
}

class Grants {
  readonly accounts: Accounts = new Accounts();

  /** `owners` are the validators whose streams this server holds. Changes add those from `firstAdded` on. */
  constructor(
    readonly network: string,
    readonly owners: readonly number[],
    readonly firstAdded: number,
  ) {
    for (const account of [QUEUE, ...owners.map(homeAccount), ...owners.map(outboxAccount)]) {
      this.accounts.enableJetStream(account);
    }
  }

  /** With `keepsQueue`, it may close the shared queue and open it again. */
  owner(index: number, nkey: string, keepsQueue: boolean): void {
    const account = homeAccount(index);
    const following = this.#following(account, index);
    this.accounts.addUser(account, nkey, {
      publish: [
        ...this.#ownStreams(index),
        ANSWERS,
        ...this.#ownOutbox(index),
        ...this.#sharedQueue(index, keepsQueue),
        ...this.#otherOutboxes(account, index),
        ...following.publish,
      ],
      subscribe: [this.#inbox(index), ...this.#served(index), ...following.subscribe],
      answers: true,
    });
  }

  /** A validator of another server. */
  visitor(index: number, nkey: string): void {
    const following = this.#following(PEERS, index);
    this.accounts.addUser(PEERS, nkey, {
      publish: [...this.#otherOutboxes(PEERS, index), ...following.publish],
      subscribe: [this.#inbox(index), ...following.subscribe],
    });
  }

  /** A client makes no consumer on a feed, as it could have that deliver into the validator's account. */
  clients(nkeys: readonly string[]): void {
    const { accounts, network } = this;
    const publish = [...accounts.letAsk(CLIENTS, QUEUE, [names.sharedQueueOf(network).subject])];
    const subscribe = ["_INBOX.>"];
    for (const owner of this.owners) {
      const feed = names.feedOf(network, owner);
      publish.push(...accounts.letAsk(CLIENTS, homeAccount(owner), [
        names.directQueueOf(network, owner).subject,
        ...this.#served(owner),
        ...api(["STREAM.INFO", "STREAM.MSG.GET"], feed.stream),
      ]));
      subscribe.push(accounts.letHear(CLIENTS, homeAccount(owner), feed.subject));
    }
    for (const nkey of nkeys) accounts.addUser(CLIENTS, nkey, { publish, subscribe });
  }

  /**
   * One that a change adds reads the log as a client does, until it knows its number. It keeps that
   * right, since it is back there whenever it is restored from a backup that is older than the change.
   */
  #following(account: string, reader: number): { publish: string[]; subscribe: string[] } {
    if (reader < this.firstAdded) return { publish: [], subscribe: [] };
    const publish = this.owners.filter((owner) => owner !== reader).flatMap((owner) =>
      this.accounts.letAsk(account, homeAccount(owner), [names.clientSubject(this.network, owner)])
    );
    return { publish, subscribe: ["_INBOX.>"] };
  }

  #inbox(validator: number): string {
    return `${names.inboxPrefixOf(this.network, validator)}.>`;
  }

  #served(owner: number): string[] {
    return [names.clientSubject(this.network, owner), names.tossSubject(this.network, owner)];
  }

  #ownStreams(owner: number): string[] {
    const feed = names.feedOf(this.network, owner);
    const probe = names.probeOf(this.network, owner);
    const queue = names.directQueueOf(this.network, owner);
    return [
      feed.subject,
      ...api(["STREAM.INFO", "STREAM.CREATE", "STREAM.DELETE", "STREAM.MSG.GET"], feed.stream),
      probe.subject,
      "$JS.API.INFO",
      ...api(["STREAM.INFO", "STREAM.CREATE"], probe.stream),
      ...toDrain(queue.stream, owner),
      ...api(["STREAM.UPDATE"], queue.stream),
    ];
  }

  #ownOutbox(owner: number): string[] {
    const { stream, subject } = names.outboxOf(this.network, owner, "*");
    const [home, outbox] = [homeAccount(owner), outboxAccount(owner)];
    return [
      this.accounts.letHear(outbox, home, subject),
      ...this.accounts.letAsk(
        home,
        outbox,
        api(["STREAM.INFO", "STREAM.CREATE", "STREAM.DELETE"], stream),
      ),
    ];
  }

  #sharedQueue(owner: number, keepsQueue: boolean): string[] {
    const { stream } = names.sharedQueueOf(this.network);
    return this.accounts.letAsk(homeAccount(owner), QUEUE, [
      ...toDrain(stream, owner),
      ...keepsQueue ? api(["STREAM.UPDATE"], stream) : [],
    ]);
  }

  #otherOutboxes(account: string, reader: number): string[] {
    return this.owners.filter((owner) => owner !== reader).flatMap((owner) => {
      const { stream } = names.outboxOf(this.network, owner, "*");
      const filters = ["all" as const, reader].map((to) => names.outboxOf(this.network, owner, to));
      this.accounts.letHear(account, outboxAccount(owner), this.#inbox(reader));
      return this.accounts.letAsk(account, outboxAccount(owner), [
        ...api(["CONSUMER.CREATE"], ...filters.map(({ subject }) => `${stream}.*.${subject}`)),
        `$JS.FC.${stream}.>`,
        // The same with a domain and an account, as nats-server 2.14 can be set to name it.
        `$JS.FC.*.*.${stream}.>`,
      ]);
    });
  }
}

function accountsOf(
  committee: Committee,
  seats: readonly Seat[],
  server: Seat,
  clientKeys: readonly string[],
): Accounts {
  const owners = seats.filter((seat) => names.siteOf(seat) === names.siteOf(server));
  const firstAdded = genesisOf(committee).size;
  const grants = new Grants(committee.network, owners.map(({ number }) => number), firstAdded);
  // Nobody may close a queue on which another relies. But it may be closed when newcomers find it.
  const staying = owners.filter(({ number, leaves }) => !leaves && rankOf(committee, number) >= 0);
  for (const seat of seats) {
    if (!owners.includes(seat)) grants.visitor(seat.number, seat.nkey);
    else grants.owner(seat.number, seat.nkey, staying.every((it) => it === seat));
  }
  // Also for none: the imports of an account that a reload adds do not work (nats-server 2.9).
  grants.clients(clientKeys);
  grants.accounts.add(PEERS);
  return grants.accounts;
}

export function serverConfigText({ committee, validatorKeys, ...settings }: ServerPlan): string {
  const seats = seatsOf(committee).map((seat, rank) => ({ ...seat, nkey: validatorKeys[rank]! }));
  return configTextOf(committee, seats, settings);
}

/** The text of the file, in JSON, which nats-server reads as it does its own format. */
export function configTextOf(
  committee: Committee,
  seats: readonly Seat[],
  plan: ServerSettings,
): string {
  const { server, storeDir, websocketPort } = plan;
  const seat = seats.find(({ number }) => number === server)!;
  const address = names.addressOf(names.urlsOf(seat.nats)[0]!);
  const [, name, port] = /^(.*):(\d+)$/.exec(address)!;
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(name!);
  const host = isLocal ? name!.replace(/[[\]]/g, "") : "0.0.0.0";
  const tls = plan.tls && { cert_file: plan.tls.certFile, key_file: plan.tls.keyFile };
  const config = {
    host,
    port: Number(port),
    tls,
    websocket: websocketPort && { host, port: websocketPort, ...tls ? { tls } : { no_tls: true } },
    // At the default of 10 s, a few full messages to a reader at 1 Mbit/s would end its connection.
    write_deadline: "30s",
    jetstream: { store_dir: storeDir },
    accounts: accountsOf(committee, seats, seat, plan.clientKeys),
  };
  return `# For validator ${server} of network ${committee.network}, committee ${committee.hash}\n` +
    `${JSON.stringify(config, null, 2)}\n`;
}
