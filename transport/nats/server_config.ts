// A nats-server configuration that gives each user the least it needs.
//
// The server checks the subject of a message, but not its reply subject, to which JetStream then
// writes with all rights. So clients and visiting validators get accounts of their own: a request
// that crosses accounts is answered in the account that it came from, which holds no stream.
import { range } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import * as names from "./names.ts";

const OWNERS = "VALIDATORS";
const API = "$JS.API";

export interface ServerPlan {
  readonly committee: Committee;
  /** A validator whose committee entry names this server. */
  readonly server: number;
  /** Public nkeys: the one that each validator uses on this server, and the clients'. */
  readonly validatorKeys: readonly string[];
  readonly clientKeys: readonly string[];
  readonly storeDir: string;
  readonly tls?: { readonly certFile: string; readonly keyFile: string } | undefined;
  readonly websocketPort?: number | undefined;
}

function inboxOf({ network }: Committee, validator: number): string {
  return `${names.inboxPrefixOf(network, validator)}.>`;
}

/** What `reader` publishes to follow `owner`'s outbox. */
function readingRights({ network }: Committee, owner: number, reader: number): string[] {
  const { stream } = names.outboxOf(network, owner, "*");
  return [
    ...["all" as const, reader].map((to) =>
      `${API}.CONSUMER.CREATE.${stream}.*.${names.outboxOf(network, owner, to).subject}`
    ),
    `$JS.FC.${stream}.>`,
  ];
}

/** What a validator publishes on its own server, apart from reading its neighbours' outboxes. */
function owningRights({ network }: Committee, owner: number): string[] {
  const outbox = names.outboxOf(network, owner, "*");
  const feed = names.feedOf(network, owner);
  const direct = names.directQueueOf(network, owner).stream;
  const shared = names.sharedQueueOf(network).stream;
  const { reader, standIn } = names.queueConsumersOf(owner);
  const keeper = names.KEEPER_CONSUMER;
  const api = (verbs: string[], ...targets: string[]): string[] =>
    verbs.flatMap((verb) => targets.map((target) => `${API}.${verb}.${target}`));
  return [
    outbox.subject,
    feed.subject,
    ...api(["STREAM.INFO", "STREAM.CREATE"], outbox.stream, feed.stream, direct, shared),
    ...api(["STREAM.PURGE", "STREAM.MSG.DELETE"], direct),
    ...api(["STREAM.MSG.GET"], feed.stream),
    ...api(["STREAM.UPDATE"], shared),
    ...api(
      ["CONSUMER.CREATE", "CONSUMER.DELETE", "CONSUMER.MSG.NEXT"],
      `${direct}.${reader}`,
      `${shared}.${reader}`,
    ),
    ...api(["CONSUMER.CREATE", "CONSUMER.DELETE"], `${shared}.${standIn}`),
    ...api(["CONSUMER.INFO", "CONSUMER.CREATE", "CONSUMER.MSG.NEXT"], `${shared}.${keeper}`),
    `$JS.ACK.${shared}.${reader}.>`,
    `$JS.ACK.${shared}.${keeper}.>`,
  ];
}

function servedSubjects({ network }: Committee, owner: number): string[] {
  return [names.clientSubject(network, owner), names.tossSubject(network, owner)];
}

/** No right to make a consumer, since its maker chooses where the server delivers. */
function clientRights(committee: Committee, owners: readonly number[]): string[] {
  const { network } = committee;
  return [
    names.sharedQueueOf(network).subject,
    ...owners.flatMap((owner) => [
      names.directQueueOf(network, owner).subject,
      ...servedSubjects(committee, owner),
      `${API}.STREAM.INFO.${names.feedOf(network, owner).stream}`,
      `${API}.STREAM.MSG.GET.${names.feedOf(network, owner).stream}`,
    ]),
  ];
}

/** In an account without JetStream the server itself refuses the API, so requests go round it. */
function detourOf(subject: string): string | undefined {
  return subject.startsWith(API) ? `_IMPORTED${subject.slice(API.length)}` : undefined;
}

/** Both forms, whether a server checks a subject before or after it maps it. */
function withDetours(subjects: string[]): string[] {
  return [...subjects, ...subjects.flatMap((subject) => detourOf(subject) ?? [])];
}

function user(nkey: string, publish: string[], subscribe: string[], more: object = {}): object {
  return {
    nkey,
    permissions: { publish: { allow: publish }, subscribe: { allow: subscribe }, ...more },
  };
}

function accountsOf({ committee, server, validatorKeys, clientKeys }: ServerPlan): object {
  const serverOf = (index: number): string => names.serverKeyOf(committee.members[index]!.nats);
  const owners = range(committee.size).filter((index) => serverOf(index) === serverOf(server));
  const reading = (reader: number): string[] =>
    owners.flatMap((owner) => owner === reader ? [] : readingRights(committee, owner, reader));
  const visitors = range(committee.size).filter((index) => !owners.includes(index));
  const feeds = owners.map((owner) => names.feedOf(committee.network, owner).subject);
  const guests = {
    PEERS: {
      service: [...new Set(visitors.flatMap(reading))],
      stream: visitors.map((index) => inboxOf(committee, index)),
      users: visitors.map((i) =>
        user(validatorKeys[i]!, withDetours(reading(i)), [inboxOf(committee, i)])
      ),
    },
    CLIENTS: {
      service: clientRights(committee, owners),
      stream: feeds,
      users: clientKeys.map((key) =>
        user(key, withDetours(clientRights(committee, owners)), ["_INBOX.>", ...feeds])
      ),
    },
  };
  const exports: object[] = [];
  const accounts: Record<string, object> = {
    [OWNERS]: {
      jetstream: "enabled",
      users: owners.map((owner) =>
        user(
          validatorKeys[owner]!,
          [...owningRights(committee, owner), ...reading(owner)],
          [inboxOf(committee, owner), ...servedSubjects(committee, owner)],
          { allow_responses: true },
        )
      ),
      exports,
    },
  };
  for (const [name, { users, ...subjects }] of Object.entries(guests)) {
    if (users.length === 0) continue;
    const imports = Object.entries(subjects).flatMap(([kind, all]) =>
      all.map((subject) => {
        exports.push({ [kind]: subject, accounts: [name] });
        return { [kind]: { account: OWNERS, subject }, to: detourOf(subject) };
      })
    );
    const mappings = subjects.service.filter(detourOf)
      .map((subject) => [subject, detourOf(subject)!.replace("*", "$$1")]);
    accounts[name] = { users, imports, mappings: Object.fromEntries(mappings) };
  }
  return accounts;
}

/** The text of the file, in JSON, which nats-server reads as it does its own format. */
export function serverConfigText(plan: ServerPlan): string {
  const { committee, server, storeDir, websocketPort } = plan;
  const address = names.addressOf(names.urlsOf(committee.members[server]!.nats)[0]!);
  const [, name, port] = /^(.*):(\d+)$/.exec(address)!;
  const isLocal = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(name!);
  const host = isLocal ? name!.replace(/[[\]]/g, "") : "0.0.0.0";
  const tls = plan.tls && { cert_file: plan.tls.certFile, key_file: plan.tls.keyFile };
  const config = {
    host,
    port: Number(port),
    tls,
    websocket: websocketPort && { host, port: websocketPort, ...tls ? { tls } : { no_tls: true } },
    jetstream: { store_dir: storeDir },
    accounts: accountsOf(plan),
  };
  return `# For validator ${server} of network ${committee.network}, committee ${committee.hash}\n` +
    `${JSON.stringify(config, null, 2)}\n`;
}
