import { KiB } from "../../protocol/bytes.ts";
import { handoverCodec, handoversOf } from "../../protocol/change/handover.ts";
import { encode } from "../../protocol/codec.ts";
import { committeeAt } from "../../protocol/committee.ts";
import type { LedgerInput } from "./input.ts";

/** About what one answer may hold. A peer that lacks more asks again in a second. */
const ANSWER_BYTES = 256 * KiB;

/** Tells peers of handovers. */
export class HandoverServer {
  #ordinal: number;
  readonly #sentMs = new Map<number, number>();

  constructor(readonly shared: LedgerInput) {
    this.#ordinal = shared.committee.ordinal;
  }

  /** Passes a new one on to all at once, since none of the new committee's messages is read without it. */
  spread(): void {
    const { committee, outbox, mail, logger } = this.shared;
    if (committee.ordinal === this.#ordinal) return;
    for (const handover of handoversOf(committee, this.#ordinal)) {
      outbox.send("all", { type: "handover", handover });
    }
    this.#ordinal = committee.ordinal;
    logger("warn", "the committee has changed", {
      members: committee.numbers.join(" "),
      fromEpoch: committee.sinceEpoch,
    });
    mail.post("mempool", { type: "handedOver" });
  }

  /** Sends those that a peer at this epoch may lack. Gives whether it will then have all. */
  sendSince(to: number, epoch: number): boolean {
    const { committee, peers, outbox, nowMs } = this.shared;
    if (epoch > committee.sinceEpoch || !committee.origin) return true;
    if (peers.isOnItsWay(to, this.#sentMs.get(to) ?? -Infinity)) return false;
    // One that has the seal before an epoch need not have the term that goes with it.
    const known = committeeAt(committee, epoch - 1).ordinal;
    let room = ANSWER_BYTES;
    for (const handover of handoversOf(committee, known)) {
      const bytes = encode(handoverCodec, handover).length;
      if ((room -= bytes) < 0 || !peers.spend(to, "repeatedBytes", bytes)) return false;
      this.#sentMs.set(to, nowMs);
      outbox.send(to, { type: "handover", handover });
    }
    return true;
  }
}
