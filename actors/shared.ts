// What a validator's actors may share. Nothing here can write: each piece of state has one owner,
// which is a class in the folder of the actor that it belongs to. An actor's input type picks what it
// reads from `Shared`, and names beside that each method of an owner that it may call.
import type { Committee } from "../protocol/committee.ts";
import type { FinalityView } from "../protocol/log/finality.ts";
import type { PoolView } from "../protocol/log/pool.ts";
import type { Signer } from "../protocol/signing.ts";
import type { From, Message } from "../protocol/wire/messages.ts";
import type { Counters } from "./api.ts";
import type { NotePoolView } from "./change/note_pool.ts";
import type { SeatingView } from "./change/seating.ts";
import type { PaceView } from "./epoch/creator/pace.ts";
import type { EpochEvents } from "./epoch/events.ts";
import type { ValidatorEvents } from "./events.ts";
import type { Keyring } from "./keys/keyring.ts";
import type { LedgerView } from "./ledger/ledger.ts";
import type { UpgradeView } from "./ledger/upgrade.ts";
import type { Downloads } from "./link/downloads.ts";
import type { Outbox } from "./link/outbox.ts";
import type { PeersView } from "./link/peers.ts";
import type { MembershipView } from "./member/membership.ts";
import type { Ports } from "./ports.ts";
import type { Dispatcher, Sender } from "./runtime/dispatcher.ts";
import type { JournalView } from "./store/journal.ts";
import type { LogView } from "./store/log.ts";
import type { LogReaderView } from "./store/log_reader.ts";

/** All that the validator's own actors know of the epoch that is running. */
export interface EpochAddress {
  readonly epoch: number;
  readonly mail: Sender<EpochEvents>;
  route(event: From<Message, "epoch">): void;
}

export interface Shared extends Pick<Ports, "clock" | "bls" | "serviceBls" | "random" | "logger"> {
  /** The newest that is known. */
  readonly committee: Committee;
  /** Its number. */
  readonly me: number;
  readonly signer: Signer;
  /** `clock.elapsedMs()`. */
  readonly nowMs: number;
  randomBelow(limit: number): number;
  /** For the metrics. Each total is added to where its event happens. */
  readonly counters: Counters;
  readonly mail: Sender<ValidatorEvents>;
  readonly dispatcher: Pick<Dispatcher, "enqueue">;
  readonly outbox: Pick<Outbox, "send">;
  readonly peers: PeersView;
  readonly downloads: Pick<Downloads, "begin" | "isAwaited" | "isAwaitedFrom">;
  readonly journal: JournalView;
  readonly log: LogView;
  readonly reader: LogReaderView;
  readonly finality: FinalityView;
  readonly ledger: LedgerView;
  readonly pool: PoolView;
  readonly notePool: NotePoolView;
  readonly seating: SeatingView;
  readonly pace: PaceView;
  readonly keyring: Pick<Keyring, "coinKeys">;
  readonly upgrade: UpgradeView;
  readonly membership: MembershipView;
  readonly currentEpoch: EpochAddress | undefined;
}

export type Uses<Names extends keyof Shared> = Pick<Shared, Names>;
