// A validator whose disk has lost something must not sign that again, and cannot tell from the disk
// alone that it has. So at start it asks its peers for the newest of its stamps that they have seen.
//
// A stamp proof bears the asker's own signature, and the answer its fresh nonce. A liar can therefore
// keep a proof back, but cannot invent one or pass off an old answer. Of q−1 answers one comes from a
// peer that saw whatever f+1 honest others did. What fewer saw may be missed; then the validator may
// fork, and counts against f like any forker.
//
// If a proof is newer than the journal, the validator observes. For how long cannot be read from the
// proof, since it may have gone on signing unseen. But it cannot have entered an epoch without the
// seal of the one before, so it sits out the highest epoch that a stamp or a seal proves, and the next.
//
// All this supposes that the peers still remember. Restored validators do not, and would only
// reassure one another: so one that is unsure of its own disk counts no answer of another such,
// unless everyone has answered.
//
// Only a committee's own members have seen what was signed in it. So a process recalls among each before
// it first signs there, and a newcomer among those proposed with it before it helps to end the old one.
import { equalBytes } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import {
  NONCE_BODY_BYTES,
  type NonceKind,
  nonceOf,
  readNonce,
} from "../../protocol/wire/recall_nonce.ts";
import {
  isAuthentic,
  isNewer,
  NOTHING_SIGNED,
  type Stamp,
  stampOf,
} from "../../protocol/wire/stamp.ts";
import type { MemberInput } from "./input.ts";

/** The wait for the last answers, after a restore or where all start at once, maybe from snapshots. */
const LATECOMER_MS = 2000;
const TWIN_MS = 500;

/** An observer asks once more before `resuming`, in case its key is in use elsewhere. */
export type Occasion = "start" | "resuming" | "handover";

/** Those that a recall asks. */
export interface Audience extends Pick<Committee, "numbers" | "quorum"> {
  /** Equal for the same committee. */
  readonly name: string;
}

/** The committee that it is in or else, while a change would add it, the proposed one. */
export function audienceOf({ committee, me, seating }: MemberInput): Audience | undefined {
  if (seating.isMember) return { ...committee, name: `${committee.ordinal}` };
  const { proposal } = seating;
  return proposal?.numbers.includes(me) ? { ...proposal, name: proposal.underway.hash } : undefined;
}

export function answerRecall(
  shared: MemberInput,
  { from, nonce }: From<Message, "recall">,
  kindIfSure: "recall" | "starting",
): void {
  const { peers, journal, outbox, finality, membership: { restoration } } = shared;
  if (!peers.spend(from, "requests")) return;
  const isUnsure = restoration.isUnsure || !shared.journal.maySign;
  const body = readNonce(nonce)?.body;
  outbox.send(from, {
    type: "recalled",
    nonce: body ? nonceOf(isUnsure ? "unsure" : kindIfSure, body) : nonce,
    stampProof: journal.stampProofs.get(from),
    seal: finality.seal,
  });
}

/** Asks peers for the newest thing this validator signed, in case its disk has lost that. */
export class Recall {
  /** How each peer that has answered stood when it last did. */
  readonly answered: Map<number, NonceKind> = new Map();
  readonly audience: Audience;
  /** The first epoch without a seal, by the answers. */
  openEpoch = Infinity;
  readonly #askedBack = new Set<number>();
  readonly #nonce: Uint8Array;
  /** The newest of this validator's stamps that an answer has shown. */
  #proven: Stamp = NOTHING_SIGNED;
  #firstMs = Infinity;
  #quorumMs = Infinity;

  constructor(readonly shared: MemberInput, readonly occasion: Occasion) {
    this.#nonce = shared.random(NONCE_BODY_BYTES);
    this.audience = audienceOf(shared) ?? { name: "", numbers: [], quorum: 0 };
  }

  /** The peers that have not answered, and may yet. */
  get missing(): number[] {
    const { me, membership: { restoration: { without } } } = this.shared;
    return this.audience.numbers.filter((it) =>
      it !== me && !without.includes(it) && !this.answered.has(it)
    );
  }

  get complete(): boolean {
    const { membership: { restoration }, nowMs } = this.shared;
    // A copy gives the original a moment to make itself heard.
    if (
      restoration.isUnsure && this.audience.numbers.length > 1 && nowMs - this.#firstMs < TWIN_MS
    ) return false;
    if (this.missing.length === 0) return true;
    const areEnoughSure = this.#areEnoughSure;
    const isAnyRunning = [...this.answered.values()].includes("recall");
    if (areEnoughSure && isAnyRunning && !restoration.isUnsure) return true;
    return (areEnoughSure || !restoration.isUnsure) && nowMs - this.#quorumMs >= LATECOMER_MS;
  }

  ask(): void {
    this.#askedBack.clear();
    this.shared.outbox.send("all", { type: "recall", nonce: nonceOf("recall", this.#nonce) });
  }

  /** A peer that is recalling too has just started, so it may have missed the question. */
  askBack(peer: number): void {
    if (this.answered.has(peer) || this.#askedBack.has(peer)) return;
    this.#askedBack.add(peer);
    this.shared.outbox.send(peer, { type: "recall", nonce: nonceOf("recall", this.#nonce) });
  }

  take({ from, nonce, stampProof, seal }: From<Message, "recalled">): void {
    const { committee, ledger, peers, seating, me, mail, nowMs } = this.shared;
    const { kind, body } = readNonce(nonce) ?? {};
    if (!kind || !body || !equalBytes(body, this.#nonce)) return this.shared.twins.hearNewcomer();
    if (!this.audience.numbers.includes(from)) return;
    if (this.answered.has(from) && this.answered.get(from) !== "unsure") return;
    if (this.answered.get(from) === kind) return;
    const seat = seating.seats.find(({ number }) => number === me);
    if (!seat) return;
    if (stampProof && !isAuthentic(committee, seat, stampProof)) {
      return peers.blame(from);
    }
    if (seal && !ledger.accept(seal)) return peers.blame(from);
    this.answered.set(from, kind);
    this.#firstMs = Math.min(this.#firstMs, nowMs);
    if (this.answered.size >= this.audience.quorum - 1) {
      this.#quorumMs = Math.min(this.#quorumMs, nowMs);
    }
    if (stampProof && isNewer(stampOf(stampProof), this.#proven)) {
      this.#proven = stampOf(stampProof);
    }
    mail.post("ledger", { type: "advanced" });
  }

  /** If the answers show more than the disk, it sits out until two epochs after the highest proven. */
  conclude(): void {
    const { journal, finality, logger, mail, membership } = this.shared;
    const { restoration } = membership;
    const isResuming = this.occasion === "resuming";
    const proven = this.#proven;
    const isOutlived = isResuming && proven.epoch + 2 <= journal.epoch;
    // Backups of one moment show each other nothing. Only an operator can tell them from a move.
    const isBlind = restoration.isUnsure && restoration.mayClose && !this.#areEnoughSure;
    this.openEpoch = Math.min(this.openEpoch, finality.openEpoch);
    if (isBlind || (isNewer(proven, journal.stamp) && !isOutlived)) {
      if (isResuming) membership.noteRenewal();
      journal.observeUntil(Math.max(proven.epoch, finality.openEpoch) + 2, proven);
      logger(
        "warn",
        isBlind
          ? "no peer can vouch for this disk: observing for now"
          : "peers hold signatures that this disk lacks: observing for now",
        {
          untilEpoch: journal.signsFrom,
        },
      );
      mail.post("ledger", { type: "announce" });
    }
    membership.endDoubt();
  }

  get #areEnoughSure(): boolean {
    const sure = [...this.answered.values()].filter((kind) => kind !== "unsure");
    return sure.length >= this.audience.quorum - 1;
  }
}
