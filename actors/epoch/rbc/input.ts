import type { Supplier } from "../repair/supplier.ts";
import type { EpochUses } from "../shared.ts";
import type { EpochStore } from "../store.ts";

export type RbcInput =
  & EpochUses<
    | "committee"
    | "me"
    | "signer"
    | "epoch"
    | "mode"
    | "nowMs"
    | "bls"
    | "mail"
    | "send"
    | "peers"
    | "journal"
    | "pace"
    | "store"
    | "setup"
  >
  & {
    readonly store: Pick<EpochStore, "bindPrevote" | "bindCommit">;
    readonly supplier: Pick<Supplier, "sendUnit" | "sendAlert">;
  };
