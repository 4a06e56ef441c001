import type { Roster } from "../../protocol/beacon/key_box.ts";
import type { CoinKeys } from "../../protocol/beacon/threshold.ts";
import { fromHex, type Hash } from "../../protocol/bytes.ts";
import { boxesHash, type NoteBody, signNote } from "../../protocol/change/note.ts";
import { type DealtBox, isDecided } from "../../protocol/change/standing.ts";
import { present } from "../../protocol/errors.ts";
import type { ResharingInput } from "./input.ts";
import type { Proposal } from "./seating.ts";

/** What it has done for one change. */
interface Work {
  readonly change: Hash;
  hasDealt: boolean;
  /** Whether each box that it has checked is good, by the dealer's number. */
  readonly verdicts: Map<number, boolean>;
  acknowledged: number;
  /** The first boxes have not been enough, so it checks all. */
  isThorough: boolean;
}

function rosterAfter({ underway, f, seats }: Proposal): Roster {
  return {
    context: fromHex(underway.hash),
    f,
    encryptionKeys: seats.map((it) => it.encryptionKey),
  };
}

/** This validator's steps in a change, as a dealer and as a new member. The chart says when. */
export class Resharer {
  #work: Work | undefined;

  constructor(readonly shared: ResharingInput) {}

  get mustDeal(): boolean {
    const open = this.#open;
    return !!open && !open.work.hasDealt && open.keys.tossingKey !== undefined &&
      !open.proposal.underway.boxes.some(({ dealer }) => dealer === this.shared.me);
  }

  /** Whether some box has yet to be checked, now or after a wait. */
  get hasUnchecked(): boolean {
    return this.#unchecked() !== undefined;
  }

  /** All check the same f+1 boxes first. That is enough unless a dealer lies. */
  get mustCheck(): boolean {
    const open = this.#open;
    if (!open || !this.hasUnchecked) return false;
    const { work: { verdicts, isThorough }, proposal: { underway: { boxes, certified } } } = open;
    const good = boxes.filter(({ dealer }) => certified.includes(dealer) || verdicts.get(dealer));
    return isThorough || good.length <= this.shared.committee.f;
  }

  get mustAcknowledge(): boolean {
    return this.#good().length > (this.#open?.work.acknowledged ?? 0);
  }

  /** q′ acknowledgements end the old committee, so each must be of a member that could go on at once. */
  get isReady(): boolean {
    const { lag, membership, journal, peers, seating: { proposal } } = this.shared;
    if (!proposal || !lag.isCurrent || !membership.hasRecalled || !journal.maySign) return false;
    const heard = proposal.numbers.flatMap((number) => peers.get(number) ?? [])
      .filter((peer) => peers.isUp(peer) && !peer.flow.isUnheard);
    return heard.length >= proposal.quorum - 1;
  }

  checkAll(): void {
    if (this.#work) this.#work.isThorough = true;
  }

  async deal(): Promise<void> {
    const { work, proposal } = present(this.#open, "it deals only once a change has begun");
    work.hasDealt = true;
    const box = await this.shared.keyring.dealShare(rosterAfter(proposal));
    this.#say({ type: "box", change: work.change, box });
  }

  async check(): Promise<void> {
    const { bls, keyring, logger } = this.shared;
    const { work, proposal, keys } = present(this.#open, "it checks only during a change");
    const { dealer, box } = present(this.#unchecked(), "a box waits to be checked");
    const me = present(keyring.recipientAmong(proposal.numbers), "only new members check");
    const isGood = await bls("isGoodResharing", rosterAfter(proposal), box, keys.commitment, me);
    work.verdicts.set(dealer, isGood);
    if (!isGood) logger("warn", "a dealer's key box is bad", { dealer });
  }

  /** Each says all that the earlier ones did, so that only the last need arrive. */
  acknowledge(): void {
    const { work } = present(this.#open, "it acknowledges only during a change");
    const good = this.#good();
    work.acknowledged = good.length;
    this.#say({
      type: "acknowledgement",
      change: work.change,
      dealers: good.map(({ dealer }) => dealer),
      boxes: boxesHash(this.shared.committee, good.map(({ box }) => box)),
    });
  }

  /** There while a change can use more notes, and the old committee's keys are at hand. */
  get #open(): { work: Work; proposal: Proposal; keys: CoinKeys } | undefined {
    const { committee, log, seating: { proposal }, keyring: { coinKeys: keys } } = this.shared;
    if (!proposal || isDecided(log.standing) || keys?.committee.ordinal !== committee.ordinal) {
      return undefined;
    }
    const change = proposal.underway.hash;
    if (this.#work?.change !== change) {
      this.#work = {
        change,
        hasDealt: false,
        verdicts: new Map(),
        acknowledged: 0,
        isThorough: false,
      };
    }
    return { work: this.#work, proposal, keys };
  }

  #unchecked(): DealtBox | undefined {
    const open = this.#open;
    if (!open?.proposal.numbers.includes(this.shared.me)) return undefined;
    const { boxes, certified } = open.proposal.underway;
    return boxes.find(({ dealer }) =>
      !open.work.verdicts.has(dealer) && !certified.includes(dealer)
    );
  }

  #good(): DealtBox[] {
    const open = this.#open;
    return open?.proposal.underway.boxes.filter((it) => open.work.verdicts.get(it.dealer)) ?? [];
  }

  /** The pool turns it away if it is too late to count. */
  #say(body: NoteBody): void {
    const { committee, signer, notePool, mail } = this.shared;
    if (!notePool.add(signNote(committee, signer, body), true)) {
      mail.post("notes", { type: "added" });
    }
  }
}
