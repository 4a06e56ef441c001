// Every name that a network uses on a NATS server. A network's name is one subject token.
import type { Contact } from "../../protocol/committee.ts";

export const KEY_HEADER = "Aleph-Key";
export const POSITION_HEADER = "Aleph-Position";
export const ID_HEADER = "Aleph-Id";
/** In a feed. A key may hold any bytes, and a header may not. */
export const FEED_KEY_HEADER = "Aleph-Key-Base64";
export const TIME_HEADER = "Aleph-Time";
/** On the first message after a gap in a feed: the first position that is left out. */
export const GAP_HEADER = "Aleph-Gap-From";
export const MESSAGE_ID_HEADER = "Nats-Msg-Id";

export interface StreamName {
  readonly stream: string;
  readonly subject: string;
}

/** What a validator publishes to its peers: to one, to all, or with `*` to any. */
export function outboxOf(network: string, owner: number, to: number | "all" | "*"): StreamName {
  return {
    stream: `aleph_${network}_out_${owner}`,
    subject: `aleph.${network}.out.${owner}.${to}`,
  };
}

/** Transactions for one validator alone. */
export function directQueueOf(network: string, owner: number): StreamName {
  return { stream: `aleph_${network}_tx_${owner}`, subject: `aleph.${network}.tx.${owner}` };
}

/** A queue that is closed listens here, where nobody publishes. */
export function closedSubjectOf(network: string, stream: string): string {
  return `aleph.${network}.closed.${stream}`;
}

/** Transactions for every validator on the server. */
export function sharedQueueOf(network: string): StreamName {
  return { stream: `aleph_${network}_tx`, subject: `aleph.${network}.tx` };
}

export function feedOf(network: string, owner: number): StreamName {
  return { stream: `aleph_${network}_log_${owner}`, subject: `aleph.${network}.log.${owner}` };
}

export function followerFeedOf(network: string, name: string): StreamName {
  return {
    stream: `aleph_${network}_follower_${name}`,
    subject: `aleph.${network}.follower.${name}.log`,
  };
}

/** Where a validator tries out whether its server can still store anything. */
export function probeOf(network: string, owner: number): StreamName {
  return { stream: `aleph_${network}_probe_${owner}`, subject: `aleph.${network}.probe.${owner}` };
}

export function tossSubject(network: string, validator: number): string {
  return `aleph.${network}.toss.${validator}`;
}

/** Where a validator answers the client's requests. */
export function clientSubject(network: string, validator: number): string {
  return `aleph.${network}.client.${validator}`;
}

/** The consumer through which a validator reads a queue. */
export function queueConsumerOf(validator: number): string {
  return `v${validator}`;
}

/** All replies and deliveries to a validator go to subjects under this prefix. */
export function inboxPrefixOf(network: string, validator: number): string {
  return `_ALEPH.${network}.${validator}`;
}

/**
 * Whether a request may be answered there. Otherwise a requester could have a validator use its
 * rights to write to a stream or to JetStream's API.
 */
export function isReplySubject(subject: string | undefined): subject is string {
  return !!subject && !/^(\$|aleph\.|_ALEPH\.)/.test(subject);
}

/** The URLs in a committee entry: one server, or the servers of a cluster with commas between. */
export function urlsOf(entry: string): string[] {
  return entry.split(",").map((url) => url.trim());
}

/** Equal for two entries that name the same servers. */
export function serverKeyOf(entry: string): string {
  return urlsOf(entry).map((url) => addressOf(url)).sort().join(",");
}

/** Equal for two validators of one server. A newcomer's own may stand where a lost one stood. */
export function siteOf({ nats, server }: Contact): string {
  return `${serverKeyOf(nats)} ${server?.authority ?? ""}`;
}

/** A NATS URL's `host:port`. */
export function addressOf(url: string): string {
  const { hostname, port } = new URL(url);
  return `${hostname.toLowerCase()}:${port || 4222}`;
}
