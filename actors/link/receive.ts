// From a bus message to the actors that it is for.
import { VersionError } from "../../protocol/codec.ts";
import { DecodeError, unlessInvalid } from "../../protocol/errors.ts";
import {
  type Envelope,
  openEnvelope,
  readEnvelope,
  WIRE_VERSION,
} from "../../protocol/wire/envelope.ts";
import type { Message } from "../../protocol/wire/messages.ts";
import { readNonce } from "../../protocol/wire/recall_nonce.ts";
import type { LinkInput } from "./input.ts";
import type { Peer } from "./peers.ts";

/** A pause of the whole process must not count against the peer whose envelope it fell on. */
const MAX_CHARGE_MS = 2;

function noteMismatch(shared: LinkInput, peer: Peer, mismatch: string): void {
  if (shared.peers.isUp(peer)) return;
  if (!peer.mismatch) {
    shared.logger("warn", "a peer does not match", { peer: peer.index, detail: mismatch });
  }
  peer.mismatch = mismatch;
}

/** The checks that need no cryptography. A sender must use its own outbox, or a liar could spend
 * an honest peer's budget by replaying its messages. */
function screen(shared: LinkInput, peer: Peer, bytes: Uint8Array): Envelope | undefined {
  try {
    const envelope = readEnvelope(bytes);
    const { sender = peer.index, recipient = shared.me } = envelope.label ?? {};
    if (envelope.committee === shared.committee.hash) {
      return sender === peer.index && recipient === shared.me ? envelope : undefined;
    }
    noteMismatch(shared, peer, `it uses another committee file, with hash ${envelope.committee}`);
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    if (error instanceof VersionError) {
      noteMismatch(
        shared,
        peer,
        `it speaks protocol version ${error.found}, not 1 to ${WIRE_VERSION}`,
      );
    }
  }
  return undefined;
}

/** At once, so that the actors see the room that it makes before any request that came with it. */
function takeEcho(shared: LinkInput, peer: Peer, nonce: Uint8Array): boolean {
  const wasFull = peer.flow.room <= 0;
  const prober = shared.probes.takeEcho(peer, nonce);
  if (prober === "self" && wasFull) shared.currentEpoch?.mail.post("creator", { type: "reason" });
  if (prober === "newcomer") shared.twins.hearNewcomer();
  if (prober === "elder") {
    shared.twins.hearElder(peer.index);
    if (shared.twins.hasElder) shared.mail.post("member", { type: "twin" });
  }
  return prober !== undefined;
}

function route(shared: LinkInput, peer: Peer, message: Message): void {
  const { mail, currentEpoch, peers, outbox } = shared;
  const from = peer.index;
  switch (message.type) {
    case "epoch":
      if (currentEpoch?.epoch === message.epoch) return currentEpoch.route({ ...message, from });
      return mail.post("member", { ...message, from });
    case "recall": {
      const { nonce } = message;
      if (readNonce(nonce)?.kind !== "probe") return mail.post("member", { ...message, from });
      if (!peers.spend(from, "requests")) return;
      // In its turn, so that it follows the answers to all that came before it.
      return shared.dispatcher.enqueue(() =>
        outbox.send(from, { type: "recalled", nonce, stampProof: undefined, seal: undefined })
      );
    }
    case "recalled":
      if (!takeEcho(shared, peer, message.nonce)) mail.post("member", { ...message, from });
      return;
    case "closing":
    case "uncertified":
      return mail.post("closer", { ...message, from });
    case "clock":
    case "status":
    case "checkpoint":
    case "certificate":
    case "handover":
    case "wantBlocks":
    case "wantRange":
      return mail.post("ledger", { ...message, from });
    case "segment":
      return mail.post("catchUp", { ...message, from });
    case "pruned":
    case "wantWindow":
    case "window":
    case "wantFirstBlock":
    case "firstBlock":
      return mail.post("skip", { ...message, from });
    case "note":
      return mail.post("notes", { ...message, from });
    case "complaint":
    case "boxKey":
      return mail.post("keys", { ...message, from });
    case "forward":
      return mail.post("mempool", { ...message, from });
    case "wantShare":
    case "share":
    case "shown":
      return mail.post("beacon", { ...message, from });
  }
}

export function receiveEnvelope(shared: LinkInput, outbox: number, bytes: Uint8Array): void {
  const { peers, counters } = shared;
  const peer = peers.seated.find(({ index }) => index === outbox);
  const envelope = peer && screen(shared, peer, bytes);
  if (!peer || !envelope) return void counters.messagesRejected++;
  if (peers.isSpent(outbox, "faults") || peers.isSpent(outbox, "checkingMs")) {
    return void counters.requestsOverBudget++;
  }
  const startMs = shared.nowMs;
  const opened = unlessInvalid(() => openEnvelope(shared.committee, peer.seat, envelope));
  peers.spend(outbox, "checkingMs", Math.min(MAX_CHARGE_MS, shared.nowMs - startMs));
  if (!opened) return peers.blame(outbox);
  const { messages, proof } = opened;
  counters.envelopesReceived++;
  counters.bytesReceived += bytes.length;
  // Earlier probes may have been lost while it was away.
  if (!peers.isUp(peer)) peer.flow.probe();
  peer.flow.received += bytes.length;
  peer.heardMs = shared.nowMs;
  peer.mismatch = undefined;
  shared.journal.witness(outbox, proof);
  if (!peers.spend(outbox, "messages", messages.length)) return;
  for (const message of messages) route(shared, peer, message);
}
