// How a network moves from protocol 1 to 2 while the first release still runs in it.
//
// A validator consents in the `share` field of its round-0 units. No secret of round 0 is ever used,
// and the first release does not look there. If an epoch orders the round-0 units of q creators that
// consent, the next one runs protocol 2. That follows from the order alone, so every validator of
// this release finds the same. The blocks do not change; only `next` in the last checkpoint does.
//
// Stragglers, which run the first release, sign that checkpoint with the old `next`. They cannot seal
// it, even with the liars: q consents include f+1 honest ones, those validators never go back, and
// the rest are fewer than q. For the same reason stragglers can order nothing in the next epoch.
import { concat, equalBytes, utf8 } from "./bytes.ts";
import { type Committee, G1_BYTES } from "./committee.ts";
import type { UnitHeader } from "./dag/unit.ts";

const MARK = utf8("aleph/2/consent");

/** What a consenting validator puts in place of its round-0 share. It is no point of the curve. */
export const CONSENT: Uint8Array = concat([MARK, new Uint8Array(G1_BYTES - MARK.length)]);

export function holdsConsent({ round, share }: UnitHeader): boolean {
  return round === 0 && share !== undefined && equalBytes(share, CONSENT);
}

/** An epoch of one head orders one unit, and so never a quorum's consent. Setup is not like that. */
export function canUpgrade({ epochRounds, size }: Committee, epoch: number): boolean {
  return epoch === 0 || epochRounds > 1 || size === 1;
}
