import { lengthOf } from "../../protocol/bytes.ts";
import type { Signer } from "../../protocol/signing.ts";
import {
  type EncodedMessage,
  encodeMessage,
  ENVELOPE_HEAD_BYTES,
  MAX_ENVELOPE_MESSAGES,
  sealEnvelope,
} from "../../protocol/wire/envelope.ts";
import type { Message } from "../../protocol/wire/messages.ts";
import type { Stamp } from "../../protocol/wire/stamp.ts";
import type { Counters } from "../api.ts";
import { type BusLink, MAX_ENVELOPE_BYTES } from "../ports.ts";
import type { Peer, Peers } from "./peers.ts";
import type { Probes } from "./probes.ts";

export type Addressee = number | "all";

function sizeOf({ body, attached }: EncodedMessage): number {
  return lengthOf(body) + lengthOf(attached);
}

/** Holds a burst's messages until the disk is flushed, then sends them in few signed envelopes. */
export class Outbox {
  #link: BusLink | undefined;
  readonly #queues = new Map<Addressee, EncodedMessage[]>();

  constructor(
    readonly signer: Signer,
    readonly peers: Peers,
    readonly probes: Probes,
    readonly counters: Counters,
    readonly wake: () => void,
  ) {}

  /** Without a link, what is sent is lost. */
  connect(link: BusLink | undefined): void {
    this.#link = link;
  }

  send(to: Addressee, message: Message): void {
    if (this.peers.seated.length === 0 || to === this.signer.index) return;
    const bytes = sizeOf(this.#queue(to, message));
    for (const { flow } of to === "all" ? this.peers.seated : [this.peers.get(to)!]) {
      flow.sent += bytes;
    }
    this.wake();
  }

  release(stamp: Stamp): void {
    this.#addProbes();
    // New units go ahead of what peers have asked for.
    this.#pack("all", stamp);
    for (const to of this.#queues.keys()) this.#pack(to, stamp);
  }

  #queue(to: Addressee, message: Message): EncodedMessage {
    const encoded = encodeMessage(message);
    const queue = this.#queues.get(to);
    if (queue) queue.push(encoded);
    else this.#queues.set(to, [encoded]);
    return encoded;
  }

  /** A probe goes last, and where it can in an envelope that is sent anyway. */
  #addProbes(): void {
    const due = this.peers.seated.filter(({ flow }) => flow.needsProbe);
    const hasOwnQueue = ({ index }: Peer): boolean => this.#queues.has(index);
    const isShared = due.filter((peer) => !hasOwnQueue(peer)).length > 1;
    if (isShared) {
      const reached = this.peers.seated.filter((peer) => !hasOwnQueue(peer));
      this.#queue("all", this.probes.next(reached));
    }
    for (const peer of due) {
      if (!isShared || hasOwnQueue(peer)) this.#queue(peer.index, this.probes.next([peer]));
    }
  }

  /** A reader refuses a whole envelope of a newer version, so under protocol 1 they never share one. */
  #pack(to: Addressee, stamp: Stamp): void {
    let body: EncodedMessage[] = [];
    let bytes = ENVELOPE_HEAD_BYTES;
    for (const message of this.#queues.get(to) ?? []) {
      const size = sizeOf(message);
      const isFull = bytes + size > MAX_ENVELOPE_BYTES || body.length === MAX_ENVELOPE_MESSAGES;
      if (body[0] && (isFull || (stamp.protocol === 1 && body[0].version !== message.version))) {
        this.#publish(to, stamp, body);
        [body, bytes] = [[], ENVELOPE_HEAD_BYTES];
      }
      body.push(message);
      bytes += size;
    }
    if (this.#queues.delete(to)) this.#publish(to, stamp, body);
  }

  #publish(to: Addressee, stamp: Stamp, body: readonly EncodedMessage[]): void {
    const recipient = to === "all" ? undefined : to;
    const envelope = sealEnvelope(this.peers.committee, this.signer, { recipient, stamp }, body);
    this.counters.envelopesSent++;
    this.counters.bytesSent += envelope.length;
    this.#link?.publish(to, envelope);
  }
}
