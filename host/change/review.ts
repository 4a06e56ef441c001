// What an operator is told about a change before approving it.
import { toHex } from "../../protocol/bytes.ts";
import {
  type Change,
  changeHash,
  faultOfChange,
  repeatedKeyOf,
  sizeAfter,
} from "../../protocol/change/change.ts";
import { isApproved } from "../../protocol/change/counting.ts";
import { isNoteOf } from "../../protocol/change/note.ts";
import type { Standing } from "../../protocol/change/standing.ts";
import {
  type Committee,
  faultsTolerated,
  formerSeatsOf,
  type Member,
  memberOf,
  seatsOf,
  type Term,
} from "../../protocol/committee.ts";
import { faultOfAddresses } from "../../transport/documents/change_format.ts";
import { isAuthority } from "../home/committee_file.ts";

const SMALL = "each member knows the whole group key, for good, and a lost key blocks every change";

/** A committee, and the standing state of a log that has reached it. */
export interface Situation {
  readonly committee: Committee;
  readonly standing: Standing & { readonly term: Term };
}

/**
 * What is false in a validator's account, among the parts that go into a note. With a false sequence
 * number it would get an approval that none can withdraw, and with a false hash any cancellation.
 */
export function lieIn({ committee, standing }: Situation): string | undefined {
  const { begun, approvals, underway } = standing;
  for (const { author, sequence, change, signature } of approvals) {
    const key = memberOf(committee, author)?.signingKey;
    const body = { type: "approval", begun, sequence, change } as const;
    if (key && isNoteOf(committee, key, { author, body, signature, change: undefined })) continue;
    return `an approval that validator ${author} has not signed`;
  }
  const isSound = !underway ||
    (underway.hash === changeHash(committee, underway.change) && isApproved(committee, underway));
  return isSound ? undefined : "a change that no quorum has approved";
}

function faultOfTiming({ committee, standing }: Situation, change: Change): string | undefined {
  if (standing.chosen?.change === changeHash(committee, change)) {
    return "it is stale: it has been carried out already";
  }
  if (change.begun < standing.begun) {
    return "it is stale: a change has begun since it was proposed; propose it again";
  }
  if (change.begun > standing.begun) {
    return `it follows change ${change.begun}, and only ${standing.begun} have begun here`;
  }
  if (standing.underway) return "a change is under way; wait for its handover, or cancel it";
  if (change.ordinal === committee.ordinal) return undefined;
  return "it is stale: it is for another committee; propose it again";
}

/** A server refuses a whole configuration that lists one key twice. */
function faultOfLogins(committee: Committee, { added }: Change): string | undefined {
  for (const [i, { server }] of added.entries()) {
    if (!server) continue;
    if (!isAuthority(server.authority)) {
      return `added member ${i + 1}'s "authority" is not the certificate of an authority`;
    }
    const former = formerSeatsOf(committee).find((seat) =>
      seat.server?.visitorKey === server.visitorKey || seat.server?.authority === server.authority
    );
    if (former) {
      return `added member ${i + 1} repeats the server keys of validator ${former.number}`;
    }
  }
  return undefined;
}

/** Why it must not be approved now, if so. Reading its file has checked that each key is a valid one. */
export function faultOfProposal(situation: Situation, change: Change): string | undefined {
  const { committee, standing } = situation;
  const returned = repeatedKeyOf(change, formerSeatsOf(committee));
  return faultOfTiming(situation, change) ?? faultOfChange(committee, standing.term, change) ??
    (returned && `${returned}; a validator that has left returns with new keys`) ??
    faultOfAddresses(committee, change) ?? faultOfLogins(committee, change);
}

/** With its own encryption key beside a newcomer's signing key, a proposer would get that share. */
function otherKeysOf({ encryptionKey, server }: Member): string[] {
  return Object.entries({ encryptionKey: toHex(encryptionKey), ...server })
    .map(([name, key]) => `           ${name} ${key}`);
}

export function describeChange({ committee, standing }: Situation, change: Change): string[] {
  const line = (verb: string, number: number, { signingKey, nats }: Member): string =>
    `  ${verb.padEnd(6)} ${number}  ${toHex(signingKey)}  ${nats}`;
  const size = sizeAfter(change);
  return [
    `network ${committee.network} goes from ${committee.size} to ${size} ` +
    `validator${size === 1 ? "" : "s"}, of which ${faultsTolerated(size)} may fail`,
    ...seatsOf(committee).map((seat) =>
      line(change.kept.includes(seat.number) ? "keep" : "remove", seat.number, seat)
    ),
    ...change.added.flatMap((member, i) => [
      line("add", standing.nextNumber + i, member),
      ...otherKeysOf(member),
    ]),
    ...(["mode", "epochRounds", "epochBytes"] as const).flatMap((name) =>
      change[name] === committee[name] ? [] : `  ${name} from ${committee[name]} to ${change[name]}`
    ),
    `fingerprint ${changeHash(committee, change)}`,
  ];
}

export function warningsOf({ size, f }: Committee, change: Change): string[] {
  const after = sizeAfter(change);
  const tolerated = faultsTolerated(after);
  return [
    ...tolerated < f ? [`it lowers the faults tolerated from ${f} to ${tolerated}`] : [],
    ...size < 4 ? [`it starts from fewer than four validators: ${SMALL}`] : [],
    ...after < 4 ? [`it leads to fewer than four validators: ${SMALL}`] : [],
  ];
}
