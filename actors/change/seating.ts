// Whom a validator talks to. Beside the members, those are its guests: validators that a change under
// way would add, and those that have just left. A guest follows the log and forwards transactions as
// an observer does, and nothing that it signs counts.
import {
  ordinalOf,
  proposedMembers,
  type Standing,
  type Underway,
} from "../../protocol/change/standing.ts";
import {
  type Committee,
  countsOf,
  formerSeatsOf,
  MAX_VALIDATORS,
  memberOf,
  rankOf,
  type Seat,
  seatsOf,
} from "../../protocol/committee.ts";
import { present } from "../../protocol/errors.ts";
import type { FinalityView } from "../../protocol/log/finality.ts";
import type { Peers } from "../link/peers.ts";
import type { Clock } from "../ports.ts";
import type { LogView } from "../store/log.ts";

/** How long one that has left stays a guest, to hand over its queues. */
export const GUEST_MS = 86_400_000;
/** How long the newcomers of a cancelled change stay guests, to copy the block that tells them so. */
const FAREWELL_MS = 2000;

/** The committee that the change under way leads to. */
export interface Proposal extends Pick<Committee, "numbers" | "size" | "f" | "quorum"> {
  readonly underway: Underway;
  readonly seats: readonly Seat[];
}

export type SeatingView = Readonly<
  Pick<Seating, "seats" | "proposal" | "isMember" | "successor" | "isPassedOver">
>;

interface Parts {
  readonly me: number;
  readonly clock: Clock;
  readonly log: LogView;
  readonly finality: FinalityView;
  readonly peers: Pick<Peers, "seat">;
}

function proposalOf(committee: Committee, { term, underway }: Standing): Proposal | undefined {
  if (!underway || term?.ordinal !== committee.ordinal) return undefined;
  const seats = proposedMembers(term, underway).map(({ contact, ...member }) => ({
    ...contact ?? present(memberOf(committee, member.number), "one that stays is a member"),
    ...member,
  }));
  return { ...countsOf(seats.length), numbers: seats.map(({ number }) => number), underway, seats };
}

export class Seating {
  /** The members, and then the guests. It is a new array whenever they change. */
  seats: readonly Seat[] = [];
  proposal: Proposal | undefined;
  /** For a validator that has left, the first committee without it. */
  successor: Committee | undefined;

  readonly #parts: Parts;
  #committee: Committee;
  #standing: Standing | undefined;
  /** When this process learned of the last handover. The log's time for it can be early. */
  #handedOverMs = -Infinity;
  #farewell: { readonly seats: readonly Seat[]; readonly untilMs: number } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#committee = parts.finality.committee;
    this.refresh();
  }

  get isMember(): boolean {
    return rankOf(this.#parts.finality.committee, this.#parts.me) >= 0;
  }

  /** The change that gave it its number has been cancelled. */
  get isPassedOver(): boolean {
    const { me, log: { standing } } = this.#parts;
    return !this.isMember && !this.successor && me < standing.nextNumber &&
      ordinalOf(standing) === this.#committee.ordinal && !this.proposal?.numbers.includes(me);
  }

  /** Takes up a new committee or standing state. Gives whether there was one. */
  refresh(): boolean {
    const { me, clock, log: { standing }, finality: { committee } } = this.#parts;
    if (committee === this.#committee && standing === this.#standing) return false;
    if (committee !== this.#committee) this.#handedOverMs = clock.nowMs();
    const [awaited, isSameCommittee] = [this.#added, committee === this.#committee];
    [this.#committee, this.#standing] = [committee, standing];
    this.proposal = proposalOf(committee, standing);
    const isCancelled = awaited.length > 0 && awaited[0]!.number !== this.#added[0]?.number;
    if (!isSameCommittee || this.isPassedOver) this.#farewell = undefined;
    else if (isCancelled) {
      this.#farewell = { seats: awaited, untilMs: clock.elapsedMs() + FAREWELL_MS };
    }
    this.successor = formerSeatsOf(committee).find(({ number }) => number === me)?.successor;
    this.#seat();
    return true;
  }

  /** Once a second. */
  beat(): void {
    if (this.#parts.clock.elapsedMs() > (this.#farewell?.untilMs ?? Infinity)) {
      this.#farewell = undefined;
    }
    if (this.seats.length > this.#committee.size) this.#seat();
  }

  /** Newcomers keep their seats between the block that ends a change and its seal. */
  get #added(): readonly Seat[] {
    const [committee, term] = [this.#committee, this.#standing?.term];
    if (term?.ordinal !== committee.ordinal + 1) {
      return this.proposal?.seats.filter(({ number }) => rankOf(committee, number) < 0) ?? [];
    }
    return term.members.flatMap(({ contact, ...keys }) => contact ? { ...contact, ...keys } : []);
  }

  #seat(): void {
    const committee = this.#committee;
    const added = [...this.#added, ...this.#farewell?.seats ?? []];
    const left = formerSeatsOf(committee).filter(({ successor }) => this.#hasGuests(successor))
      .slice(0, MAX_VALIDATORS).map(({ successor: _, ...seat }) => seat);
    const seats = [...seatsOf(committee), ...added, ...left];
    const isSame = seats.length === this.seats.length &&
      seats.every(({ number }, i) => number === this.seats[i]!.number);
    if (!isSame) this.seats = seats;
    this.#parts.peers.seat(committee, this.seats);
  }

  /** Until a new committee has sealed an epoch, those who left may be the only ones with the log. */
  #hasGuests(successor: Committee): boolean {
    const { clock, log, finality } = this.#parts;
    const isLast = successor === this.#committee;
    const { sinceEpoch, origin } = successor;
    if (isLast && (finality.openEpoch <= sinceEpoch || !log.hasClosed(sinceEpoch - 1))) return true;
    const sinceMs = Math.max(origin?.handover.term.timeMs ?? 0, isLast ? this.#handedOverMs : 0);
    return clock.nowMs() - sinceMs < GUEST_MS;
  }
}
