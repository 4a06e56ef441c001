import { randomnessOf } from "../../protocol/beacon/nonce.ts";
import { MULTICOIN_ROUND, SetupDag } from "../../protocol/beacon/setup.ts";
import type { Committee, Mode } from "../../protocol/committee.ts";
import { VOTING_RULES, type VotingRules } from "../../protocol/dag/election.ts";
import { Ordering } from "../../protocol/dag/ordering.ts";
import { WaitingRoom } from "../../protocol/dag/waiting_room.ts";
import type { EpochMessage, SecretId } from "../../protocol/wire/messages.ts";
import type { Recipient } from "../link/outbox.ts";
import { Mail } from "../runtime/dispatcher.ts";
import type { Node } from "../validator/state.ts";
import type { AlertsEvent } from "./alert/alerts_chart.ts";
import type { BuilderEvent } from "./builder/builder_chart.ts";
import type { CreatorEvent } from "./creator/creator_chart.ts";
import type { BroadcastsEvent } from "./rbc/broadcasts_chart.ts";
import type { RepairEvent } from "./repair/repair_chart.ts";
import type { SetupEvent } from "./setup/setup_chart.ts";
import { EpochStore, secretName, type Unit } from "./store.ts";
import type { VoterEvent } from "./voter/voter_chart.ts";

export interface ScopeEvents {
  builder: BuilderEvent;
  creator: CreatorEvent;
  voter: VoterEvent;
  repair: RepairEvent;
  broadcasts: BroadcastsEvent;
  alerts: AlertsEvent;
  setup: SetupEvent;
}

/** What one epoch's actors share. It is built from the journal, at start and after a failure. */
export class Scope {
  readonly committee: Committee;
  readonly epoch: number;
  readonly mode: Mode;
  readonly rules: VotingRules;
  readonly mail: Mail<ScopeEvents>;
  readonly store: EpochStore;
  readonly waiting: WaitingRoom;
  readonly ordering: Ordering<Unit>;
  /** Present in epoch 0. */
  readonly setup: SetupDag<Unit> | undefined;
  /** The secrets that the last try at a head asked for and lacked, by `secretName`. */
  readonly wanted: Map<string, SecretId> = new Map();
  /** Units that hold transactions and are not ordered. */
  readonly unordered: Set<Unit>;
  /** The height of the DAG that each peer last claimed. */
  readonly claimedHeights: Map<number, number> = new Map();
  orderedWeight = 0;
  /** Whether the epoch's last head is known. */
  finished = false;

  constructor(readonly node: Node) {
    const { committee, journal } = node;
    this.committee = committee;
    this.epoch = journal.epoch;
    this.mode = this.epoch === 0 ? "rbc" : committee.mode;
    this.rules = VOTING_RULES[this.mode];
    this.mail = new Mail(node.dispatcher, node.mail.isBarred);
    this.store = new EpochStore(committee, journal, () => node.nowMs);
    const { dag } = this.store;
    this.waiting = new WaitingRoom(dag);
    this.setup = this.epoch === 0 ? new SetupDag(dag, (u) => this.store.payloadOf(u)) : undefined;
    this.unordered = new Set(dag.units.filter((unit) => unit.weight > 0));
    this.ordering = new Ordering({
      dag,
      quorum: committee.quorum,
      rules: this.rules,
      crypto: committee.crypto,
      secret: (round, candidate) => this.#secret(round, candidate),
    }, this.setup ? MULTICOIN_ROUND : 0);
  }

  /** The weight of the units that are on their way to being ordered. A forker's may never be. */
  get pendingWeight(): number {
    let weight = 0;
    for (const unit of this.unordered) {
      if (!this.store.forks.bans.has(unit.creator)) weight += unit.weight;
    }
    return weight;
  }

  /** A height that some honest validator's DAG has reached. */
  get provenHeight(): number {
    const own = this.store.dag.height;
    const heights = [own, ...this.claimedHeights.values()].sort((a, b) => b - a);
    return Math.max(own, heights[this.committee.f] ?? own);
  }

  send(to: Recipient, message: EpochMessage): void {
    this.node.outbox.send(to, { type: "epoch", epoch: this.epoch, message });
  }

  route(from: number, message: EpochMessage): void {
    const { mail } = this;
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
    if (this.node.scope === this) this.node.scope = undefined;
  }

  #secret(round: number, candidate: Unit): Uint8Array | undefined {
    const id = { round, dealers: this.setup?.trustedBy(candidate) ?? [] };
    const signature = this.store.secrets.get(secretName(id));
    if (signature) return randomnessOf(this.committee, signature);
    this.wanted.set(secretName(id), id);
    return undefined;
  }
}
