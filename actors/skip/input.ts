import type { Pool } from "../../protocol/log/pool.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Uses } from "../shared.ts";
import type { FetchedWindow } from "../store/fetched_window.ts";

export type SkipInput =
  & Uses<
    | "committee"
    | "me"
    | "nowMs"
    | "logger"
    | "counters"
    | "mail"
    | "outbox"
    | "peers"
    | "log"
    | "reader"
    | "finality"
    | "ledger"
    | "membership"
    | "pool"
  >
  & {
    readonly fetched: FetchedWindow;
    readonly ledger: Pick<Ledger, "skip">;
    readonly pool: Pick<Pool, "ordered" | "giveUpBelow">;
  };
