import type { Uses } from "../shared.ts";
import type { Keyring } from "./keyring.ts";

export type KeysInput =
  & Uses<
    | "committee"
    | "bls"
    | "logger"
    | "outbox"
    | "peers"
    | "log"
    | "reader"
    | "finality"
    | "keyring"
  >
  & {
    readonly keyring: Pick<Keyring, "open" | "recipientAmong">;
  };
