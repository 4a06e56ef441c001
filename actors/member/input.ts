import type { Pool } from "../../protocol/log/pool.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Twins } from "../link/twins.ts";
import type { Uses } from "../shared.ts";
import type { Journal } from "../store/journal.ts";
import type { Store } from "../store/store.ts";
import type { EpochSlot } from "./epoch_slot.ts";
import type { Membership } from "./membership.ts";

export type MemberInput =
  & Uses<
    | "committee"
    | "me"
    | "nowMs"
    | "clock"
    | "random"
    | "logger"
    | "counters"
    | "mail"
    | "outbox"
    | "peers"
    | "journal"
    | "log"
    | "ledger"
    | "seating"
    | "finality"
    | "keyring"
    | "currentEpoch"
  >
  & {
    readonly membership: Membership;
    readonly epochSlot: EpochSlot;
    readonly twins: Pick<Twins, "hasElder" | "hearNewcomer">;
    readonly ledger: Pick<Ledger, "accept">;
    readonly journal: Pick<Journal, "observeUntil" | "resumeAfter">;
    readonly store: Pick<Store, "beginEpochAfter">;
    readonly pool: Pick<Pool, "requeue">;
  };
