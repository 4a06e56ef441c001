import type { Pool } from "../../protocol/log/pool.ts";
import type { Uses } from "../shared.ts";

export type MempoolInput =
  & Uses<
    | "committee"
    | "me"
    | "nowMs"
    | "counters"
    | "outbox"
    | "peers"
    | "journal"
    | "log"
    | "reader"
    | "ledger"
    | "pool"
    | "pace"
    | "currentEpoch"
  >
  & {
    readonly pool: Pick<Pool, "add" | "overdue">;
    afterFlush(callback: (flushed: boolean) => void): void;
  };
