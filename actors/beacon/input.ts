import type { Uses } from "../shared.ts";

export type BeaconInput = Uses<
  | "committee"
  | "me"
  | "clock"
  | "serviceBls"
  | "logger"
  | "mail"
  | "outbox"
  | "peers"
  | "ledger"
  | "finality"
  | "log"
  | "reader"
  | "pace"
  | "keyring"
>;
