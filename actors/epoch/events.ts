// What an epoch's actors can be told.
import type { Delivery } from "../../protocol/broadcast/instance.ts";
import type { DeliveredAlert } from "../../protocol/dag/forks.ts";
import type { VerifiedUnit } from "../../protocol/dag/unit.ts";
import type { EpochMessage, From } from "../../protocol/wire/messages.ts";
import type { Addressee } from "../link/outbox.ts";
import type { Unit } from "./store.ts";

export type BuilderEvent =
  | From<EpochMessage, "unit" | "fork" | "links">
  /** From an RBC instance. */
  | { type: "delivered"; unit: VerifiedUnit; delivery: Delivery };

export type CreatorEvent =
  | { type: "start" }
  | { type: "grown" }
  /** The other actors have seen the unit that it created last. */
  | { type: "seen" }
  /** Transactions have arrived, the link has room again, or the epoch has become due to end. */
  | { type: "reason" }
  /** From beacon setup: the payload for the parents that it was given. */
  | { type: "composed"; parents: readonly Unit[]; payload: Uint8Array };

export type VoterEvent =
  | { type: "start" }
  | { type: "grown" }
  | { type: "obtained" }
  | From<EpochMessage, "secret">;

export type RepairEvent =
  | { type: "start" }
  /** A unit waits for its parents, or the voter for a secret. */
  | { type: "blocked" }
  /** A peer has shown units that this validator lacks. */
  | { type: "behind"; peer: number }
  | From<EpochMessage, "summary" | "more" | "wantUnits" | "wantLinks">;

export type BroadcastsEvent =
  | { type: "start" }
  /** This validator has a new unit or alert to broadcast. */
  | { type: "own" }
  /** Something has been delivered. */
  | { type: "grown" }
  | From<EpochMessage, "broadcast">;

export type AlertsEvent =
  | { type: "start" }
  | { type: "banned"; forker: number }
  | { type: "grown" }
  /** From an RBC instance. */
  | ({ type: "delivered" } & DeliveredAlert)
  | From<EpochMessage, "alert" | "links">;

export type SetupEvent =
  /** The creator asks what its next unit should carry. */
  | { type: "compose"; round: number; parents: readonly Unit[] }
  /** The voter has chosen the head of round 6. */
  | { type: "head"; head: Unit };

export interface EpochEvents {
  builder: BuilderEvent;
  creator: CreatorEvent;
  voter: VoterEvent;
  repair: RepairEvent;
  broadcasts: BroadcastsEvent;
  alerts: AlertsEvent;
  setup: SetupEvent;
}

export type SendInEpoch = (to: Addressee, message: EpochMessage) => void;
