import type { Pool } from "../../protocol/log/pool.ts";
import type { Uses } from "../shared.ts";
import type { SetAside } from "./set_aside.ts";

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
    | "seating"
    | "currentEpoch"
  >
  & {
    readonly pool: Pick<Pool, "add" | "overdue" | "forwardAll">;
    readonly setAside: Pick<SetAside, "add">;
    afterFlush(callback: (flushed: boolean) => void): void;
  };
