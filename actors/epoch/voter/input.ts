import type { EpochUses } from "../shared.ts";
import type { EpochStore } from "../store.ts";
import type { Voting } from "./voting.ts";

export type VoterInput =
  & EpochUses<
    | "committee"
    | "me"
    | "epoch"
    | "bls"
    | "counters"
    | "dispatcher"
    | "mail"
    | "validatorMail"
    | "peers"
    | "store"
    | "setup"
    | "keyring"
  >
  & {
    readonly voting: Voting;
    readonly store: Pick<EpochStore, "noteSecret" | "release">;
  };
