// A validator whose disk has lost something must not sign that again, so at start it asks its peers.
// Of q−1 answers one comes from a peer that saw whatever f+1 others did, provided that those peers
// still remember. Restored validators do not, and would only reassure one another: so one that is
// unsure of its own disk counts no answer of another such, unless everyone has answered.
import { equalBytes } from "../../protocol/bytes.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import {
  NONCE_BODY_BYTES,
  type NonceKind,
  nonceOf,
  readNonce,
} from "../../protocol/wire/recall_nonce.ts";
import {
  authorOf,
  isAuthentic,
  isNewer,
  NOTHING_SIGNED,
  type Stamp,
  stampOf,
} from "../../protocol/wire/stamp.ts";
import { writeRestoration } from "../store/restoration.ts";
import type { Node } from "../validator/state.ts";

/** The wait for the last answers, after a restore or where all start at once, maybe from snapshots. */
const LATECOMER_MS = 2000;
const TWIN_MS = 500;

export function answerRecall(
  node: Node,
  { from, nonce }: From<Message, "recall">,
  isStarting: boolean,
): void {
  const { peers, journal, outbox, finality, restoration } = node;
  if (!peers.spend(from, "requests")) return;
  const isUnsure = restoration.isUnsure || !node.maySign;
  const body = readNonce(nonce)?.body;
  outbox.send(from, {
    type: "recalled",
    nonce: body ? nonceOf(isUnsure ? "unsure" : isStarting ? "starting" : "recall", body) : nonce,
    evidence: journal.evidence.get(from),
    seal: finality.seal,
  });
}

/** Asks peers for the newest thing this validator signed, in case its disk has lost that. */
export class Recall {
  /** How each peer that has answered stood when it last did. */
  readonly answered: Map<number, NonceKind> = new Map();
  /** The first epoch without a seal, by the answers. */
  openEpoch = Infinity;
  readonly #askedBack = new Set<number>();
  readonly #nonce: Uint8Array;
  /** The newest of this validator's stamps that an answer has shown. */
  #proven: Stamp = NOTHING_SIGNED;
  #firstMs = Infinity;
  #quorumMs = Infinity;

  /** `endsSilence`: it asks once more before it signs again, in case its key is in use elsewhere. */
  constructor(readonly node: Node, readonly endsSilence: boolean = false) {
    this.#nonce = node.ports.random(NONCE_BODY_BYTES);
  }

  /** The peers that have not answered, and may yet. */
  get missing(): number[] {
    return this.node.expectedPeers.filter((peer) => !this.answered.has(peer));
  }

  get complete(): boolean {
    const { committee, restoration, nowMs } = this.node;
    // A copy gives the original a moment to make itself heard.
    if (restoration.isUnsure && committee.size > 1 && nowMs - this.#firstMs < TWIN_MS) return false;
    if (this.missing.length === 0) return true;
    const areEnoughSure = this.#areEnoughSure;
    const isAnyRunning = [...this.answered.values()].includes("recall");
    if (areEnoughSure && isAnyRunning && !restoration.isUnsure) return true;
    return (areEnoughSure || !restoration.isUnsure) && nowMs - this.#quorumMs >= LATECOMER_MS;
  }

  ask(): void {
    this.#askedBack.clear();
    this.node.outbox.send("all", { type: "recall", nonce: nonceOf("recall", this.#nonce) });
  }

  /** A peer that is recalling too has just started, so it may have missed the question. */
  askBack(peer: number): void {
    if (this.answered.has(peer) || this.#askedBack.has(peer)) return;
    this.#askedBack.add(peer);
    this.node.outbox.send(peer, { type: "recall", nonce: nonceOf("recall", this.#nonce) });
  }

  take({ from, nonce, evidence, seal }: From<Message, "recalled">): void {
    const { committee, finality, peers, me, mail, nowMs } = this.node;
    const { kind, body } = readNonce(nonce) ?? {};
    if (!kind || !body || !equalBytes(body, this.#nonce)) return this.node.twins.hearNewcomer();
    if (this.answered.has(from) && this.answered.get(from) !== "unsure") return;
    if (this.answered.get(from) === kind) return;
    if (evidence && (authorOf(evidence) !== me || !isAuthentic(committee, evidence))) {
      return peers.blame(from);
    }
    if (seal && !finality.accept(seal)) return peers.blame(from);
    this.answered.set(from, kind);
    this.#firstMs = Math.min(this.#firstMs, nowMs);
    if (this.answered.size >= committee.quorum - 1) {
      this.#quorumMs = Math.min(this.#quorumMs, nowMs);
    }
    if (evidence && isNewer(stampOf(evidence), this.#proven)) this.#proven = stampOf(evidence);
    mail.post("ledger", { type: "advanced" });
  }

  /** If the answers show more than the disk, it sits out until two epochs after the highest proven. */
  conclude(): void {
    const { node } = this;
    const { journal, finality, ports, mail, restoration } = node;
    const proven = this.#proven;
    const isOutlived = this.endsSilence && proven.epoch + 2 <= journal.epoch;
    // Backups of one moment show each other nothing. Only an operator can tell them from a move.
    const isBlind = restoration.isUnsure && restoration.mayClose && !this.#areEnoughSure;
    this.openEpoch = Math.min(this.openEpoch, finality.openEpoch);
    if (isBlind || (isNewer(proven, journal.stamp) && !isOutlived)) {
      if (this.endsSilence) node.renewedSilences++;
      journal.silence(Math.max(proven.epoch, finality.openEpoch) + 2, proven);
      ports.logger(
        "warn",
        isBlind
          ? "no peer can vouch for this disk: observing for now"
          : "peers hold signatures that this disk lacks: observing for now",
        {
          untilEpoch: journal.silentUntil,
        },
      );
      mail.post("ledger", { type: "announce" });
    }
    if (!restoration.isUnsure) return;
    // The silence must be on disk before the doubt is gone from it.
    node.store.flush();
    node.restoration = writeRestoration(ports.disk, { ...restoration, isUnsure: false });
  }

  get #areEnoughSure(): boolean {
    const sure = [...this.answered.values()].filter((kind) => kind !== "unsure");
    return sure.length >= this.node.committee.quorum - 1;
  }
}
