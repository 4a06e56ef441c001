import type { Hash } from "../bytes.ts";
import type { Committee, Term, TermMember } from "../committee.ts";
import { isDecided, proposedMembers, type Standing } from "./standing.ts";

/** How far a change of committee has come. Validators are named by their numbers. */
export interface ChangeStatus {
  readonly phase: "approving" | "dealing" | "acknowledging" | "handing-over";
  /** The change's hash; while approving, that of the one with the most approvals. */
  readonly change: Hash;
  /** Those whose part is missing in this phase. Not all of them are needed. */
  readonly waitsFor: readonly number[];
  /** Each change that some member's slot names. */
  readonly approvals: readonly { readonly change: Hash; readonly by: readonly number[] }[];
  /** The new committee, once the change has begun. */
  readonly members: readonly number[];
  readonly boxes: readonly {
    readonly dealer: number;
    readonly acknowledgedBy: readonly number[];
    readonly certified: boolean;
  }[];
  readonly cancelledBy: readonly number[];
}

const NOTHING_YET = { waitsFor: [], approvals: [], members: [], boxes: [], cancelledBy: [] };

function ascending(numbers: readonly number[]): number[] {
  return numbers.toSorted((a, b) => a - b);
}

function numbersOf(members: readonly TermMember[]): number[] {
  return members.map(({ number }) => number);
}

function whileApproving(term: Term, standing: Standing): ChangeStatus | undefined {
  const approvals = [...Map.groupBy(standing.approvals, ({ change }) => change)]
    .flatMap(([change, all]) =>
      change ? [{ change, by: ascending(all.map((it) => it.author)) }] : []
    )
    .sort((a, b) => b.by.length - a.by.length);
  const [leading] = approvals;
  return leading && {
    ...NOTHING_YET,
    phase: "approving",
    change: leading.change,
    waitsFor: numbersOf(term.members).filter((number) => !leading.by.includes(number)),
    approvals,
  };
}

/** By a log's standing state. `committee` is the newest that is known; the log may be behind it. */
export function changeStatusOf(committee: Committee, standing: Standing): ChangeStatus | undefined {
  const { term, underway, chosen } = standing;
  if (!term || term.ordinal < committee.ordinal) return undefined;
  if (chosen && term.ordinal > committee.ordinal) {
    const members = numbersOf(term.members);
    return { ...NOTHING_YET, phase: "handing-over", change: chosen.change, members };
  }
  if (!underway) return whileApproving(term, standing);

  const members = numbersOf(proposedMembers(term, underway));
  const boxes = underway.boxes.map(({ dealer, acknowledgedBy }) => ({
    dealer,
    acknowledgedBy: ascending(acknowledgedBy),
    certified: underway.certified.includes(dealer),
  }));
  const cancelledBy = ascending(underway.cancelledBy);
  const status = { ...NOTHING_YET, change: underway.hash, members, boxes, cancelledBy };
  if (isDecided(standing)) return { ...status, phase: "handing-over" };
  if (boxes.length <= committee.f) {
    const waitsFor = committee.numbers.filter((it) => !boxes.some(({ dealer }) => dealer === it));
    return { ...status, phase: "dealing", waitsFor };
  }
  const nearest = boxes.toSorted((a, b) => b.acknowledgedBy.length - a.acknowledgedBy.length)
    .slice(0, committee.f + 1).filter(({ certified }) => !certified);
  const waitsFor = members.filter((it) => nearest.some((box) => !box.acknowledgedBy.includes(it)));
  return { ...status, phase: "acknowledging", waitsFor };
}
