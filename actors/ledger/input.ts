import type { Seating } from "../change/seating.ts";
import type { Peers } from "../link/peers.ts";
import type { Uses } from "../shared.ts";
import type { Journal } from "../store/journal.ts";
import type { ClockWatch } from "./clock_watch.ts";
import type { Ledger } from "./ledger.ts";
import type { Upgrade } from "./upgrade.ts";

export type LedgerInput =
  & Uses<
    | "committee"
    | "ledger"
    | "nowMs"
    | "clock"
    | "logger"
    | "mail"
    | "outbox"
    | "peers"
    | "journal"
    | "log"
    | "reader"
    | "finality"
    | "pace"
    | "membership"
    | "currentEpoch"
  >
  & {
    readonly ledger: Pick<
      Ledger,
      | "append"
      | "sign"
      | "endorse"
      | "accept"
      | "acceptHandover"
      | "advance"
      | "keepCertificate"
      | "isBehind"
    >;
    readonly seating: Pick<Seating, "refresh" | "beat" | "seats">;
    /** The rest is for the heartbeat. */
    readonly peers: Pick<Peers, "noteClaims" | "beat">;
    readonly journal: Pick<Journal, "tidy">;
    readonly upgrade: Pick<Upgrade, "noticeConsent">;
    readonly clockWatch: Pick<ClockWatch, "hear" | "beat">;
    readonly progress: { beat(): void };
    readonly spaceWatch: { beat(): void };
    readonly setAside: { beat(): void };
  };
