import type { Status } from "../../actors/api.ts";
import type { ChangeStatus } from "../../protocol/change/progress.ts";
import { countsOf } from "../../protocol/committee.ts";

function list(numbers: readonly number[]): string {
  return numbers.join(", ") || "none";
}

function tally(numbers: readonly number[], size: number): string {
  return `${list(numbers)} (${numbers.length} of the ${countsOf(size).quorum} needed)`;
}

function stepsOf(
  { phase, approvals, members, boxes, cancelledBy }: ChangeStatus,
  size: number,
): string[] {
  if (phase === "approving") {
    return approvals.map(({ change, by }, i) =>
      `${i === 0 ? "" : `another change, ${change}, is `}approved by ${tally(by, size)}`
    );
  }
  return [
    `leads to members ${list(members)}`,
    ...boxes.map(({ dealer, acknowledgedBy }) =>
      `validator ${dealer}'s key box is acknowledged by ${tally(acknowledgedBy, members.length)}`
    ),
    ...cancelledBy.length > 0 ? [`cancelled by ${tally(cancelledBy, size)}`] : [],
  ];
}

/** How far a change is, and whom it waits for. */
export function changeLines(
  { change, validators }: Pick<Status, "change" | "validators">,
): string[] {
  if (!change) return [];
  const waits = change.waitsFor.length > 0 ? [`waits for ${list(change.waitsFor)}`] : [];
  return [
    `change ${change.change}  ${change.phase}`,
    ...[...stepsOf(change, validators), ...waits].map((line) => `  ${line}`),
  ];
}
