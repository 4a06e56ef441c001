import { warn } from "../../host/processes/program.ts";
import type { Committee } from "../../protocol/committee.ts";
import { warningOfLimits } from "../../protocol/limits.ts";

export function warnOfLimits(committee: Committee): void {
  const warning = warningOfLimits(committee);
  if (warning) warn(`Warning: ${warning}.`);
}
