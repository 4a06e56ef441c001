import { SetupDag } from "../../protocol/beacon/setup.ts";
import { rulesOfEpoch } from "../../protocol/change/handover.ts";
import { ordinalOf, standingIn } from "../../protocol/change/standing.ts";
import { type Committee, type Mode, rankOf } from "../../protocol/committee.ts";
import { type VotingRules, votingRulesOf } from "../../protocol/dag/election.ts";
import type { WaitingRoomView } from "../../protocol/dag/waiting_room.ts";
import { safetyInvariant } from "../../protocol/errors.ts";
import type { Pool } from "../../protocol/log/pool.ts";
import type { Signer } from "../../protocol/signing.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { Counters } from "../api.ts";
import type { NotePool } from "../change/note_pool.ts";
import type { ValidatorEvents } from "../events.ts";
import type { Keyring } from "../keys/keyring.ts";
import type { LedgerView } from "../ledger/ledger.ts";
import type { UpgradeView } from "../ledger/upgrade.ts";
import type { Bls, Clock, Logger, Ports } from "../ports.ts";
import { Mail, type Sender } from "../runtime/dispatcher.ts";
import type { EpochAddress, Uses } from "../shared.ts";
import type { Evidence } from "../store/evidence.ts";
import type { Journal } from "../store/journal.ts";
import type { LogView } from "../store/log.ts";
import { Admission } from "./builder/admission.ts";
import type { Pace } from "./creator/pace.ts";
import { EpochPeers } from "./epoch_peers.ts";
import type { EpochEvents, SendInEpoch } from "./events.ts";
import { Supplier } from "./repair/supplier.ts";
import type { EpochShared, Inherited } from "./shared.ts";
import { EpochStore, type Unit } from "./store.ts";
import { Voting } from "./voter/voting.ts";

/** What an epoch takes from the validator, with the owners that its actors may write through. */
export type EpochParts = Inherited & Uses<"outbox" | "reader"> & {
  readonly mail: Mail<ValidatorEvents>;
  readonly journal: Journal;
  readonly evidence: Pick<Evidence, "add">;
  readonly pool: Pick<Pool, "take">;
  readonly notePool: Pick<NotePool, "take">;
  readonly pace: Pace;
  readonly keyring: Keyring;
};

/** Puts the owners of one epoch's state together, from the journal, at start and after a failure. */
export class EpochState implements EpochShared, EpochAddress {
  readonly committee: Committee;
  readonly me: number;
  readonly signer: Signer;
  readonly clock: Clock;
  readonly bls: Bls;
  readonly random: Ports["random"];
  readonly randomBelow: EpochParts["randomBelow"];
  readonly logger: Logger;
  readonly counters: Counters;
  readonly dispatcher: EpochParts["dispatcher"];
  readonly peers: EpochPeers;
  readonly downloads: EpochShared["downloads"];
  readonly notePool: EpochParts["notePool"];
  readonly journal: Journal;
  readonly ledger: LedgerView;
  readonly evidence: EpochParts["evidence"];
  readonly pool: EpochParts["pool"];
  readonly pace: Pace;
  readonly keyring: Keyring;
  readonly upgrade: UpgradeView;
  readonly log: LogView;
  readonly validatorMail: Sender<ValidatorEvents>;

  readonly epoch: number;
  readonly mode: Mode;
  readonly rules: VotingRules;
  readonly mail: Mail<EpochEvents>;
  readonly send: SendInEpoch;
  readonly store: EpochStore;
  readonly setup: SetupDag<Unit> | undefined;
  readonly admission: Admission;
  readonly waiting: WaitingRoomView;
  readonly voting: Voting;
  readonly supplier: Supplier;

  constructor(validator: EpochParts, readonly onClose: () => void) {
    const { journal, clock, outbox, mail } = validator;
    const { protocol, epoch } = journal;
    const committee = this.committee = rulesOfEpoch(validator.committee, epoch, protocol);
    const standing = validator.reader.guard(() => validator.log.standingBefore(epoch));
    this.me = rankOf(committee, validator.me);
    safetyInvariant(
      this.me >= 0 && ordinalOf(standing) === committee.ordinal,
      "an epoch is run by a member of the committee that the log names",
    );
    this.signer = { ...validator.signer, index: this.me };
    this.clock = clock;
    this.bls = validator.bls;
    this.random = validator.random;
    this.randomBelow = validator.randomBelow;
    this.logger = validator.logger;
    this.counters = validator.counters;
    this.dispatcher = validator.dispatcher;
    const peers = this.peers = new EpochPeers(validator.peers, committee.numbers, this.randomBelow);
    this.downloads = {
      begin: (rank) => validator.downloads.begin(peers.numberOf(rank)),
      get isAwaited(): boolean {
        return validator.downloads.isAwaited;
      },
    };
    this.notePool = validator.notePool;
    this.journal = journal;
    this.ledger = validator.ledger;
    this.evidence = validator.evidence;
    this.pool = validator.pool;
    this.pace = validator.pace;
    this.keyring = validator.keyring;
    this.upgrade = validator.upgrade;
    this.log = validator.log;
    this.validatorMail = mail;

    this.epoch = epoch;
    this.mode = epoch === 0 ? "rbc" : committee.mode;
    this.rules = votingRulesOf(this.mode, protocol);
    this.mail = new Mail(mail.dispatcher, (rank) => mail.isBarred(peers.numberOf(rank)));
    this.send = (to, message) =>
      outbox.send(to === "all" ? to : peers.numberOf(to), {
        type: "epoch",
        protocol,
        epoch,
        message,
      });
    const store = this.store = new EpochStore(committee, journal, () => clock.elapsedMs());
    this.setup = epoch === 0 ? new SetupDag(store.dag, (unit) => store.payloadOf(unit)) : undefined;
    this.admission = new Admission(this);
    this.waiting = this.admission.waiting;
    this.voting = new Voting(
      this,
      protocol > 1 ? standingIn(committee, standing, epoch) : standing,
    );
    this.supplier = new Supplier(this);
  }

  get nowMs(): number {
    return this.clock.elapsedMs();
  }

  route({ from: number, protocol, message }: From<Message, "epoch">): void {
    // A straggler's. It is no lie, and must not take the place of what it sends once upgraded.
    if (protocol !== this.committee.protocol) return;
    const [{ mail }, from] = [this, rankOf(this.committee, number)];
    if (from < 0) return;
    switch (message.type) {
      case "unit":
      case "fork":
        return mail.post("builder", { ...message, from });
      case "links":
        mail.post("builder", { ...message, from });
        return mail.post("alerts", { ...message, from });
      case "summary":
      case "more":
      case "wantUnits":
      case "wantLinks":
        return mail.post("repair", { ...message, from });
      case "secret":
        return mail.post("voter", { ...message, from });
      case "alert":
        return mail.post("alerts", { ...message, from });
      case "broadcast":
        return mail.post("broadcasts", { ...message, from });
    }
  }

  close(): void {
    this.mail.close();
    this.onClose();
  }
}
