import type { Admission } from "../builder/admission.ts";
import type { Supplier } from "../repair/supplier.ts";
import type { EpochUses } from "../shared.ts";
import type { EpochStore } from "../store.ts";

export type AlertInput =
  & EpochUses<
    | "committee"
    | "me"
    | "epoch"
    | "randomBelow"
    | "mail"
    | "send"
    | "peers"
    | "journal"
    | "pace"
    | "store"
    | "waiting"
  >
  & {
    readonly store: Pick<EpochStore, "noteAlert" | "noteLink" | "pledge">;
    readonly admission: Pick<Admission, "ban">;
    readonly supplier: Pick<Supplier, "provenHeight">;
  };
