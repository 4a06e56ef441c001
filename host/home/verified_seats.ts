// Whom a home's process may reach, and whom its own server lets in.
//
// That process faces the network, so the one that starts it does not take its word. Every key and
// address here is from the committee file, a sealed handover, or a change that q members have approved.
// On its word alone a guest goes, or one that left with the last handover stays longer.
import { GUEST_MS } from "../../actors/change/seating.ts";
import { changeHash } from "../../protocol/change/change.ts";
import { isApproved } from "../../protocol/change/counting.ts";
import type { Underway } from "../../protocol/change/standing.ts";
import {
  allSeatsOf,
  type Committee,
  formerSeatsOf,
  MAX_VALIDATORS,
  type Seat,
  seatsOf,
} from "../../protocol/committee.ts";
import { keptCommittee, readGuests } from "./handovers.ts";
import type { Home } from "./home.ts";

export class VerifiedSeats {
  /** The newest, as of the last `read`. */
  committee: Committee;
  /** The hash of the last change whose approvals were found good. */
  #approved: string | undefined;

  constructor(readonly home: Pick<Home, "dir" | "committee">) {
    this.committee = home.committee;
  }

  /** The members and their guests, by ascending number. */
  read(nowMs: number = Date.now()): Seat[] {
    // In this order, or newcomers would be missed while a handover is being written.
    const guests = readGuests(this.home.dir, this.committee);
    const committee = this.committee = keptCommittee(this.home.dir, this.committee);
    const { underway, hasLeavers = true } = guests?.ordinal === committee.ordinal ? guests : {};
    const left = formerSeatsOf(committee).filter(({ successor }) =>
      nowMs - (successor.origin?.handover.term.timeMs ?? 0) < GUEST_MS ||
      (successor === committee && hasLeavers)
    );
    const added = underway && this.#isSound(underway)
      ? underway.change.added.map((member, i) => ({ ...member, number: underway.firstNumber + i }))
      : [];
    return [...seatsOf(committee), ...added, ...left.slice(0, MAX_VALIDATORS)]
      .sort((a, b) => a.number - b.number);
  }

  /** No signature covers the first number, but a false one that is nobody's gives no rights. */
  #isSound(underway: Underway): boolean {
    const { committee } = this;
    if (underway.change.ordinal !== committee.ordinal) return false;
    if (allSeatsOf(committee).some(({ number }) => number >= underway.firstNumber)) return false;
    const hash = changeHash(committee, underway.change);
    if (hash !== this.#approved && isApproved(committee, underway)) this.#approved = hash;
    return hash === this.#approved;
  }
}
