import type { EpochUses } from "../shared.ts";
import type { EpochStore } from "../store.ts";
import type { Supplier } from "./supplier.ts";

export type RepairInput =
  & EpochUses<
    | "committee"
    | "nowMs"
    | "send"
    | "peers"
    | "downloads"
    | "ledger"
    | "pace"
    | "store"
    | "waiting"
    | "voting"
  >
  & {
    readonly supplier: Pick<Supplier, "answerSummary" | "serveUnits" | "serveLinks">;
    readonly store: Pick<EpochStore, "claimHeight">;
  };
