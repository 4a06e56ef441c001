// Which HTTP address stands for which member. Nothing in an address tells.
import { range } from "../../protocol/bytes.ts";
import { type Committee, rankOf } from "../../protocol/committee.ts";
import type { Target } from "./channel.ts";

/** After so long a member's own address is tried again, since a spare one may answer and be no use. */
const STAND_IN_MS = 10_000;

type Whom = Pick<Target, "committee" | "validator">;

/**
 * Which of so many addresses is asked in a validator's place. Added members get those that no member
 * has: first the spare ones, then those of members that have left, whose hosts they may have taken.
 */
export function placeOf(count: number, given: Committee, { committee, validator }: Whom): number {
  const own = (number: number): number => rankOf(given, number) % count;
  if (rankOf(given, validator) >= 0) return own(validator);
  const [stayed, added] = [true, false].map((isGiven) =>
    committee.numbers.filter((number) => rankOf(given, number) >= 0 === isGiven)
  ) as [number[], number[]];
  const free = range(count).map((i) => (given.size + i) % count)
    .filter((place) => !stayed.some((number) => own(number) === place));
  return free[added.indexOf(validator)] ?? validator % count;
}

/**
 * A list may be older than its committee file, and then the spare addresses are the ones that work. So
 * one of those stands in for an address that has failed, but never for two members, as it would have two
 * voices. This is plain data, so the sessions of a `WorkerClient` share it.
 */
export class Places {
  /** By validator, for the committee with `#ordinal`. */
  readonly #standIns = new Map<number, { readonly place: number; readonly untilMs: number }>();
  #ordinal = 0;
  #lastTaken = -1;

  /** `given` is the committee whose members the addresses stand for, in order. */
  constructor(readonly count: number, readonly given: Committee) {}

  of(target: Target): number {
    const { detour } = target;
    const own = placeOf(this.count, this.given, target);
    return detour === undefined ? this.#standIn(target) ?? own : (own + detour) % this.count;
  }

  failed(target: Target, place: number): void {
    const { committee, validator, detour } = target;
    if (detour !== undefined || committee.ordinal < this.#ordinal) return;
    if (place !== this.of(target)) return;
    if (committee.ordinal > this.#ordinal) this.#standIns.clear();
    this.#ordinal = committee.ordinal;
    if (this.#standIn(target) !== undefined) return void this.#standIns.delete(validator);
    const taken = committee.numbers.flatMap((validator) =>
      [0, undefined].map((detour) => this.of({ committee, validator, detour }))
    );
    const spare = range(this.count).map((i) => (this.#lastTaken + 1 + i) % this.count)
      .find((it) => !taken.includes(it));
    if (spare === undefined) return;
    this.#lastTaken = spare;
    this.#standIns.set(validator, { place: spare, untilMs: performance.now() + STAND_IN_MS });
  }

  #standIn({ committee, validator }: Whom): number | undefined {
    const { place, untilMs = 0 } = this.#standIns.get(validator) ?? {};
    return committee.ordinal === this.#ordinal && performance.now() < untilMs ? place : undefined;
  }
}
