// What an epoch's actors may share, on the terms of ../shared.ts.
import type { SetupDag } from "../../protocol/beacon/setup.ts";
import type { Committee, Mode } from "../../protocol/committee.ts";
import type { VotingRules } from "../../protocol/dag/election.ts";
import { protocolOf, type UnitHeader } from "../../protocol/dag/unit.ts";
import type { WaitingRoomView } from "../../protocol/dag/waiting_room.ts";
import type { ValidatorEvents } from "../events.ts";
import type { Downloads } from "../link/downloads.ts";
import type { Sender } from "../runtime/dispatcher.ts";
import type { Uses } from "../shared.ts";
import type { EpochPeers } from "./epoch_peers.ts";
import type { EpochEvents, SendInEpoch } from "./events.ts";
import type { EpochStoreView, Unit } from "./store.ts";
import type { VotingView } from "./voter/voting.ts";

/** The part of the validator's state that reaches into an epoch. */
export type Inherited = Uses<
  | "committee"
  | "me"
  | "signer"
  | "nowMs"
  | "randomBelow"
  | "counters"
  | "dispatcher"
  | "bls"
  | "random"
  | "logger"
  | "peers"
  | "downloads"
  | "journal"
  | "ledger"
  | "pool"
  | "pace"
  | "keyring"
  | "upgrade"
  | "clock"
  | "log"
  | "notePool"
>;

export interface EpochShared extends Omit<Inherited, "peers" | "downloads"> {
  /** This epoch's. Here `me`, `signer` and every peer go by their ranks in it. */
  readonly committee: Committee;
  readonly peers: EpochPeers;
  readonly downloads: Pick<Downloads, "begin" | "isAwaited">;
  readonly epoch: number;
  readonly mode: Mode;
  readonly rules: VotingRules;
  readonly mail: Sender<EpochEvents>;
  readonly validatorMail: Sender<ValidatorEvents>;
  readonly send: SendInEpoch;
  readonly store: EpochStoreView;
  readonly waiting: WaitingRoomView;
  readonly voting: VotingView;
  /** Present in epoch 0. */
  readonly setup: SetupDag<Unit> | undefined;
}

export type EpochUses<Names extends keyof EpochShared> = Pick<EpochShared, Names>;

/** A straggler may have begun an epoch under protocol 1 that the others run under protocol 2. */
export function isOfEpoch(
  { committee, epoch }: EpochUses<"committee" | "epoch">,
  header: UnitHeader,
): boolean {
  return header.epoch === epoch && protocolOf(header) === committee.protocol;
}
