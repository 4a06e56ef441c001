// The time of a batch, under protocol 2.
//
// Each unit carries its creator's clock, and nothing checks it. A head has at least q parents in the
// round before, one from each creator. The (f+1)th latest of their clocks is no later than some honest
// one, as only f can be liars', and no earlier than some honest one, as q > 2f. All validators have
// the same head, so they find the same time. The log then keeps it from going back.
//
// It can be early. A liar may build its head on the units that were made before a pause, and so have
// its entries stamped with the time of the previous activity.
import * as c from "./codec.ts";

/** The last moment that a `Date` can show. */
export const MAX_TIME_MS = 8.64e15;

/** Unix milliseconds. */
export const timeCodec: c.Codec<number> = c.uint(MAX_TIME_MS);

interface Clocked {
  readonly round: number;
  readonly header: { readonly clockMs: number | undefined };
}

/** Any reading of a clock, as a unit can carry it. */
export function clockOf(nowMs: number): number {
  return Math.min(MAX_TIME_MS, Math.max(0, Math.floor(nowMs)));
}

/** What a head of this round with these parents would show; nothing in round 0 or protocol 1. */
export function timeBelow(
  f: number,
  round: number,
  parents: readonly Clocked[],
): number | undefined {
  return parents
    .flatMap((parent) => parent.round === round - 1 ? parent.header.clockMs ?? [] : [])
    .sort((a, b) => b - a)[f];
}

export function laterOf(a: number | undefined, b: number | undefined): number | undefined {
  return a === undefined || b === undefined ? a ?? b : Math.max(a, b);
}
