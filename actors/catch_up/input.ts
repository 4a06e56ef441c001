import type { Ledger } from "../ledger/ledger.ts";
import type { Uses } from "../shared.ts";

export type CatchUpInput =
  & Uses<
    | "committee"
    | "nowMs"
    | "randomBelow"
    | "logger"
    | "counters"
    | "mail"
    | "outbox"
    | "peers"
    | "downloads"
    | "log"
    | "reader"
    | "finality"
    | "ledger"
    | "pace"
    | "currentEpoch"
  >
  & {
    readonly ledger: Pick<Ledger, "copyCertified" | "heal">;
  };
