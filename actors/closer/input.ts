import type { Keyring } from "../keys/keyring.ts";
import type { Ledger } from "../ledger/ledger.ts";
import type { Upgrade } from "../ledger/upgrade.ts";
import type { Uses } from "../shared.ts";
import type { Journal } from "../store/journal.ts";

export type CloserInput =
  & Uses<
    | "committee"
    | "me"
    | "nowMs"
    | "bls"
    | "logger"
    | "mail"
    | "outbox"
    | "peers"
    | "journal"
    | "log"
    | "reader"
    | "finality"
    | "membership"
    | "currentEpoch"
  >
  & {
    readonly ledger: Pick<Ledger, "copyUncertified" | "closeByAgreement" | "agreeOnNext">;
    readonly upgrade: Pick<Upgrade, "found">;
    readonly journal: Pick<Journal, "freeze">;
    readonly keyring: Pick<Keyring, "recipient" | "dealClosingBox">;
  };
