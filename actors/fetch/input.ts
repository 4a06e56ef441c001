import type { Ledger } from "../ledger/ledger.ts";
import type { Uses } from "../shared.ts";
import type { FetchedWindow } from "../store/fetched_window.ts";
import type { Sources } from "./sources.ts";

/** What differs between a follower and a validator. */
export interface FetchRole {
  readonly sources: Sources;
  /** Whether to ask the sources at all just now. */
  isWanted(): boolean;
  /** Blocks have been copied, or a certificate has been learned of. */
  advanced(): void;
  /** There if it skips ahead by its sources. A validator does that by its peers. */
  readonly fetched?: FetchedWindow;
}

export type FetchInput =
  & Uses<
    | "committee"
    | "nowMs"
    | "clock"
    | "logger"
    | "counters"
    | "dispatcher"
    | "log"
    | "reader"
    | "finality"
  >
  & {
    readonly fetchRole: FetchRole;
    readonly ledger: Pick<
      Ledger,
      "isBehind" | "accept" | "acceptHandover" | "copyCertified" | "heal" | "skip"
    >;
  };
