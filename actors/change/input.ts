import type { Keyring } from "../keys/keyring.ts";
import type { Lag } from "../ledger/lag.ts";
import type { Uses } from "../shared.ts";
import type { NotePool } from "./note_pool.ts";

export type NotesInput =
  & Uses<"nowMs" | "outbox" | "peers" | "currentEpoch">
  & {
    readonly notePool: Pick<NotePool, "add" | "own">;
  };

export type ResharingInput =
  & Uses<
    | "committee"
    | "me"
    | "signer"
    | "bls"
    | "logger"
    | "mail"
    | "peers"
    | "journal"
    | "log"
    | "seating"
    | "membership"
    | "keyring"
  >
  & {
    readonly lag: Pick<Lag, "isCurrent">;
    readonly keyring: Pick<Keyring, "recipientAmong" | "dealShare">;
    readonly notePool: Pick<NotePool, "add">;
  };
