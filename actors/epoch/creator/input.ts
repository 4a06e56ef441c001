import type { Pool } from "../../../protocol/log/pool.ts";
import type { NotePool } from "../../change/note_pool.ts";
import type { Admission } from "../builder/admission.ts";
import type { EpochUses } from "../shared.ts";
import type { Pace } from "./pace.ts";

export type CreatorInput =
  & EpochUses<
    | "committee"
    | "me"
    | "signer"
    | "epoch"
    | "mode"
    | "rules"
    | "nowMs"
    | "clock"
    | "log"
    | "ledger"
    | "upgrade"
    | "bls"
    | "counters"
    | "mail"
    | "send"
    | "peers"
    | "journal"
    | "store"
    | "voting"
    | "pool"
    | "notePool"
    | "keyring"
  >
  & {
    readonly pace: Pace;
    readonly pool: Pick<Pool, "take">;
    readonly notePool: Pick<NotePool, "take">;
    readonly admission: Pick<Admission, "admitOwn" | "announceGrowth">;
  };
