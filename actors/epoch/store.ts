import { type Delivery, type Instance, instanceName } from "../../protocol/broadcast/instance.ts";
import type { Shard } from "../../protocol/broadcast/shards.ts";
import { type Hash, MiB, NO_BYTES } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { Dag, type DagView, type Vertex } from "../../protocol/dag/dag.ts";
import { type Alert, type ChainTop, forkerOf } from "../../protocol/dag/fork.ts";
import { type DeliveredAlert, Forks, type ForksView } from "../../protocol/dag/forks.ts";
import type { ChainLink } from "../../protocol/dag/pledged_chain.ts";
import {
  protocolOf,
  type SignedHeader,
  trustUnit,
  type UncheckedUnit,
  unitHash,
  type VerifiedUnit,
} from "../../protocol/dag/unit.ts";
import { invariant, present, safetyInvariant } from "../../protocol/errors.ts";
import { type Identified, identify, parsePayload } from "../../protocol/log/transaction.ts";
import type { SecretId } from "../../protocol/wire/messages.ts";
import type { Journal } from "../store/journal.ts";
import type { JournalRecord } from "../store/records.ts";

/** Transactions beyond this weight, and all that are ordered, are read back from the journal when needed. */
const CACHE_BYTES = 32 * MiB;

/** A unit in the DAG. */
export interface Unit extends Vertex, SignedHeader {
  readonly weight: number;
  readonly payloadBytes: number;
  /** Its payload and its notes together. */
  readonly carriedBytes: number;
  readonly offset: number;
  /** When it was admitted or, if that came later, delivered. */
  readonly admittedMs: number;
  readonly delivery: Delivery | undefined;
}

/** What this validator has sent in an instance that has not terminated here. */
export interface SentSteps {
  readonly instance: Instance;
  prevote?: Shard;
  commit?: Hash;
}

function unitRecord(
  unit: VerifiedUnit,
  parents: readonly Unit[],
  delivery: Delivery | undefined,
): JournalRecord {
  return { type: "unit", unit, parents: parents.map((parent) => parent.hash), delivery };
}

export function secretName({ round, dealers }: SecretId): string {
  return `${round}:${dealers.join()}`;
}

export interface EpochStoreView extends
  Pick<
    EpochStore,
    "linkOf" | "payloadOf" | "transactionsOf" | "whole" | "deliveredUnit" | "isDelivered"
  > {
  readonly dag: DagView<Unit>;
  readonly forks: ForksView;
  readonly secrets: ReadonlyMap<string, Uint8Array>;
  readonly sentSteps: ReadonlyMap<string, Readonly<SentSteps>>;
}

/**
 * An epoch's durable state. Every change is a journal record, so a restart replays the same code.
 * A `bind…` method journals something that this validator signs, which is flushed before anything
 * more is sent. What a `note…` method journals, peers can supply again.
 */
export class EpochStore {
  readonly #dag: Dag<Unit>;
  readonly #forks = new Forks();
  /** Threshold signatures, by `secretName`. */
  readonly secrets: Map<string, Uint8Array> = new Map();
  readonly sentSteps: Map<string, SentSteps> = new Map();
  readonly #transactions = new Map<Unit, Identified>();
  /** The verified links of pledged chains, for units that the DAG lacks. */
  readonly #links = new Map<Hash, ChainLink>();
  #cachedBytes = 0;
  #claimedHeight = 0;

  constructor(
    readonly committee: Committee,
    readonly journal: Journal,
    readonly nowMs: () => number,
  ) {
    this.#dag = new Dag(committee.size);
    for (const { record, offset } of journal.scan()) this.#apply(record.record, offset);
  }

  get dag(): DagView<Unit> {
    return this.#dag;
  }

  get forks(): ForksView {
    return this.#forks;
  }

  bindUnit(unit: VerifiedUnit, parents: readonly Unit[]): void {
    const { epoch, creator, round } = unit.header;
    safetyInvariant(
      epoch === this.journal.epoch && round === this.#dag.chainLength(creator),
      "a validator signs one unit for each round",
    );
    this.#add(unit, parents, undefined, this.journal.bind(unitRecord(unit, parents, undefined)));
  }

  bindPrevote(instance: Instance, shard: Shard): void {
    safetyInvariant(!this.#sentIn(instance).prevote, "nothing is prevoted twice");
    this.#bind({ type: "prevote", instance, shard });
  }

  bindCommit(instance: Instance, root: Hash): void {
    safetyInvariant(!this.#sentIn(instance).commit, "nothing is committed twice");
    this.#bind({ type: "commit", instance, root });
  }

  /** The alert is the one that this validator will broadcast. */
  bindBan(alert: Alert): void {
    safetyInvariant(!this.#forks.bans.has(forkerOf(alert.proof)), "one chain is pledged, once");
    this.#bind({ type: "ban", alert });
  }

  /** An observer bans too, but broadcasts no alert. */
  noteBan(alert: Alert): void {
    this.#note({ type: "ban", alert });
  }

  noteUnit(unit: VerifiedUnit, parents: readonly Unit[], delivery: Delivery | undefined): void {
    this.#add(unit, parents, delivery, this.journal.note(unitRecord(unit, parents, delivery)));
  }

  /** For a unit that is in the DAG already. */
  noteDelivery(hash: Hash, delivery: Delivery): void {
    this.#note({ type: "delivered", hash, delivery });
  }

  noteAlert({ sender, alert, delivery }: DeliveredAlert): void {
    this.#note({ type: "alert", sender, alert, delivery });
  }

  noteLink(link: ChainLink): void {
    this.#note({ type: "link", link });
  }

  noteSecret(id: SecretId, signature: Uint8Array): void {
    this.#note({ type: "secret", id, signature });
  }

  /** It needs no record, as it follows from the alerts and the links. */
  pledge(forker: number, { round, hash }: ChainTop): void {
    this.#forks.pledge(forker, round, hash);
  }

  /**
   * The DAG's height, to tell a peer. The peer may start on a pledged chain because of it, and the
   * others can follow only if this validator still has that DAG after a loss of power.
   */
  claimHeight(): number {
    if (this.#dag.height > this.#claimedHeight) {
      this.#claimedHeight = this.#dag.height;
      this.journal.secure();
    }
    return this.#claimedHeight;
  }

  linkOf(hash: Hash): ChainLink | undefined {
    const unit = this.#dag.get(hash);
    return unit
      ? { header: unit.header, parents: unit.parents.map((parent) => parent.hash) }
      : this.#links.get(hash);
  }

  payloadOf(unit: Unit): Uint8Array {
    if (unit.payloadBytes === 0) return NO_BYTES;
    const cached = this.#transactions.get(unit);
    if (cached) return cached.bytes;
    return this.#read(unit).payload;
  }

  transactionsOf(unit: Unit): Identified {
    const { committee } = this;
    return this.#transactions.get(unit) ??
      identify(committee.crypto, parsePayload(committee, this.payloadOf(unit)));
  }

  whole(unit: Unit): UncheckedUnit {
    const { header, signature } = unit;
    return header.notesDigest
      ? this.#read(unit)
      : { header, signature, payload: this.payloadOf(unit) };
  }

  release(unit: Unit): void {
    if (this.#transactions.delete(unit)) this.#cachedBytes -= unit.weight;
  }

  deliveredUnit({ sender, slot }: Instance): Unit | undefined {
    return this.#dag.variants({ creator: sender, round: slot }).find((unit) => unit.delivery);
  }

  isDelivered(instance: Instance): boolean {
    return instance.kind === "unit"
      ? this.deliveredUnit(instance) !== undefined
      : this.#forks.alertBy(instance.sender, instance.slot) !== undefined;
  }

  #bind(record: JournalRecord): void {
    this.#apply(record, this.journal.bind(record));
  }

  #note(record: JournalRecord): void {
    this.#apply(record, this.journal.note(record));
  }

  #read({ offset }: Unit): UncheckedUnit {
    const record = this.journal.read(offset);
    invariant(record.type === "unit", "a unit's offset is that of its record");
    return record.unit;
  }

  #admitted(hash: Hash): Unit {
    return present(this.#dag.get(hash), "a unit is journaled before all that rests on it");
  }

  #add(
    verified: VerifiedUnit,
    parents: readonly Unit[],
    delivery: Delivery | undefined,
    offset: number,
  ): void {
    const { hash, header, signature, payload, weight, transactions } = verified;
    safetyInvariant(protocolOf(header) === this.committee.protocol, "an epoch has one protocol");
    const unit: Unit = {
      hash,
      creator: header.creator,
      round: header.round,
      parents,
      header,
      signature,
      weight,
      payloadBytes: payload.length,
      carriedBytes: payload.length + (verified.notes?.length ?? 0),
      offset,
      admittedMs: this.nowMs(),
      delivery: undefined,
    };
    this.#links.delete(hash);
    this.#dag.add(unit);
    if (delivery) this.#deliver(unit, delivery);
    if (transactions && weight > 0 && this.#cachedBytes + weight <= CACHE_BYTES) {
      this.#transactions.set(unit, transactions);
      this.#cachedBytes += weight;
    }
  }

  #deliver(unit: Unit, delivery: Delivery): void {
    Object.assign(unit, { delivery, admittedMs: this.nowMs() });
    this.sentSteps.delete(instanceName({ kind: "unit", sender: unit.creator, slot: unit.round }));
  }

  #sentIn(instance: Instance): SentSteps {
    const name = instanceName(instance);
    if (!this.sentSteps.has(name)) this.sentSteps.set(name, { instance });
    return this.sentSteps.get(name)!;
  }

  #apply(record: JournalRecord, offset: number): void {
    switch (record.type) {
      case "unit": {
        const parents = record.parents.map((hash) => this.#admitted(hash));
        this.#add(trustUnit(this.committee, record.unit), parents, record.delivery, offset);
        break;
      }
      case "delivered":
        this.#deliver(this.#admitted(record.hash), record.delivery);
        break;
      case "secret":
        this.secrets.set(secretName(record.id), record.signature);
        break;
      case "ban":
        this.#forks.bans.set(forkerOf(record.alert.proof), record.alert);
        break;
      case "alert": {
        const { sender, alert, delivery } = record;
        this.#forks.alerts.push({ sender, alert, delivery });
        this.sentSteps.delete(instanceName({ kind: "alert", sender, slot: forkerOf(alert.proof) }));
        break;
      }
      case "link":
        this.#links.set(unitHash(this.committee, record.link.header), record.link);
        break;
      case "prevote":
        this.#sentIn(record.instance).prevote = record.shard;
        break;
      case "commit":
        this.#sentIn(record.instance).commit = record.root;
    }
  }
}
