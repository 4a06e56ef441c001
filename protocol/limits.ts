import { KiB } from "./bytes.ts";
import { type CommitteeSpec, MAX_PAYLOAD_BYTES } from "./committee.ts";
import { MAX_PAYLOAD_TRANSACTIONS, TRANSACTION_WEIGHT_BYTES } from "./log/transaction.ts";

export const MAX_EPOCH_ROUNDS = 100_000;
export const MIN_EPOCH_BYTES: number = KiB;

/** So that an epoch cannot outgrow the duplicate window before its last batch. */
export function maxEpochBytes(duplicateWindow: number): number {
  return Math.floor(duplicateWindow / 2) * TRANSACTION_WEIGHT_BYTES;
}

const MAX_UNIT_WEIGHT = MAX_PAYLOAD_BYTES + MAX_PAYLOAD_TRANSACTIONS * TRANSACTION_WEIGHT_BYTES;

/**
 * An epoch's first batch is one unit, and in `quick` mode validator 0's is tried first. If that
 * batch can end the epoch, as under protocol 1, nobody else's transactions need ever be ordered.
 */
export function warningOfLimits(spec: CommitteeSpec): string | undefined {
  const { members, mode, epochRounds, epochBytes } = spec;
  if (members.length === 1 || mode !== "quick") return undefined;
  if (epochRounds > 1 && epochBytes > MAX_UNIT_WEIGHT) return undefined;
  return "one head can end an epoch, which lets validator 0 censor all the others: " +
    `make epochRounds 2 or more, and epochBytes more than ${MAX_UNIT_WEIGHT}`;
}
