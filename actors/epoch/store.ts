import { type Delivery, type Instance, instanceName } from "../../protocol/broadcast/instance.ts";
import type { Shard } from "../../protocol/broadcast/shards.ts";
import { type Hash, MiB, NO_BYTES } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import { Dag, type Vertex } from "../../protocol/dag/dag.ts";
import { forkerOf } from "../../protocol/dag/fork.ts";
import { Forks } from "../../protocol/dag/forks.ts";
import type { Link } from "../../protocol/dag/pledged_chain.ts";
import {
  type SignedHeader,
  trustUnit,
  type UncheckedUnit,
  unitHash,
  type VerifiedUnit,
} from "../../protocol/dag/unit.ts";
import { invariant } from "../../protocol/errors.ts";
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
  readonly offset: number;
  /** When it was admitted or, if that came later, delivered. */
  admittedMs: number;
  delivery: Delivery | undefined;
  /** When repair last sent it to each peer. */
  servedMs: Map<number, number> | undefined;
}

/** What this validator has sent in an instance that has not terminated here. */
export interface Promises {
  readonly instance: Instance;
  prevote?: Shard;
  commit?: Hash;
}

export function secretName({ round, dealers }: SecretId): string {
  return `${round}:${dealers.join()}`;
}

/** An epoch's durable state. Every change is a journal record, so a restart replays the same code. */
export class EpochStore {
  readonly dag: Dag<Unit>;
  readonly forks: Forks = new Forks();
  /** Threshold signatures, by `secretName`. */
  readonly secrets: Map<string, Uint8Array> = new Map();
  readonly promises: Map<string, Promises> = new Map();
  readonly #transactions = new Map<Unit, Identified>();
  /** The verified links of committed chains, for units that the DAG lacks. */
  readonly #links = new Map<Hash, Link>();
  #cachedBytes = 0;
  #claimedHeight = 0;

  constructor(
    readonly committee: Committee,
    readonly journal: Journal,
    readonly nowMs: () => number,
  ) {
    this.dag = new Dag(committee.size);
    for (const { record, offset } of journal.scan()) this.#apply(record.record, offset);
  }

  /** `binding` says that this validator's signature goes out on the strength of the record. */
  write(record: Exclude<JournalRecord, { type: "unit" }>, binding: boolean = false): void {
    this.#apply(record, this.#append(record, binding));
  }

  admit(
    unit: VerifiedUnit,
    parents: readonly Unit[],
    delivery: Delivery | undefined,
    own: boolean,
  ): Unit {
    const hashes = parents.map((parent) => parent.hash);
    const offset = this.#append({ type: "unit", unit, parents: hashes, delivery }, own);
    return this.#add(unit, parents, delivery, offset);
  }

  /**
   * The DAG's height, to tell a peer. The peer may start on a committed chain because of it, and the
   * others can follow only if this validator still has that DAG after a loss of power.
   */
  claimHeight(): number {
    if (this.dag.height > this.#claimedHeight) {
      this.#claimedHeight = this.dag.height;
      this.journal.secure();
    }
    return this.#claimedHeight;
  }

  linkOf(hash: Hash): Link | undefined {
    const unit = this.dag.get(hash);
    return unit
      ? { header: unit.header, parents: unit.parents.map((parent) => parent.hash) }
      : this.#links.get(hash);
  }

  payloadOf(unit: Unit): Uint8Array {
    if (unit.payloadBytes === 0) return NO_BYTES;
    const cached = this.#transactions.get(unit);
    if (cached) return cached.bytes;
    const record = this.journal.read(unit.offset);
    invariant(record.type === "unit", "a unit's offset is that of its record");
    return record.unit.payload;
  }

  transactionsOf(unit: Unit): Identified {
    const { committee } = this;
    return this.#transactions.get(unit) ??
      identify(committee.crypto, parsePayload(committee, this.payloadOf(unit)));
  }

  whole(unit: Unit): UncheckedUnit {
    return { header: unit.header, signature: unit.signature, payload: this.payloadOf(unit) };
  }

  release(unit: Unit): void {
    if (this.#transactions.delete(unit)) this.#cachedBytes -= unit.weight;
  }

  deliveredUnit({ sender, slot }: Instance): Unit | undefined {
    return this.dag.variants({ creator: sender, round: slot }).find((unit) => unit.delivery);
  }

  isDelivered(instance: Instance): boolean {
    return instance.kind === "unit"
      ? this.deliveredUnit(instance) !== undefined
      : this.forks.alertBy(instance.sender, instance.slot) !== undefined;
  }

  #append(record: JournalRecord, binding: boolean): number {
    return binding ? this.journal.bind(record) : this.journal.note(record);
  }

  #add(
    verified: VerifiedUnit,
    parents: readonly Unit[],
    delivery: Delivery | undefined,
    offset: number,
  ): Unit {
    const { hash, header, signature, payload, weight, transactions } = verified;
    const unit: Unit = {
      hash,
      creator: header.creator,
      round: header.round,
      parents,
      header,
      signature,
      weight,
      payloadBytes: payload.length,
      offset,
      admittedMs: this.nowMs(),
      delivery: undefined,
      servedMs: undefined,
    };
    this.#links.delete(hash);
    this.dag.add(unit);
    if (delivery) this.#deliver(unit, delivery);
    if (transactions && weight > 0 && this.#cachedBytes + weight <= CACHE_BYTES) {
      this.#transactions.set(unit, transactions);
      this.#cachedBytes += weight;
    }
    return unit;
  }

  #deliver(unit: Unit, delivery: Delivery): void {
    unit.delivery = delivery;
    unit.admittedMs = this.nowMs();
    this.promises.delete(instanceName({ kind: "unit", sender: unit.creator, slot: unit.round }));
  }

  #promisesIn(instance: Instance): Promises {
    const name = instanceName(instance);
    if (!this.promises.has(name)) this.promises.set(name, { instance });
    return this.promises.get(name)!;
  }

  #apply(record: JournalRecord, offset: number): void {
    switch (record.type) {
      case "unit": {
        const parents = record.parents.map((hash) => this.dag.get(hash)!);
        this.#add(trustUnit(this.committee, record.unit), parents, record.delivery, offset);
        break;
      }
      case "delivered":
        this.#deliver(this.dag.get(record.hash)!, record.delivery);
        break;
      case "secret":
        this.secrets.set(secretName(record.id), record.signature);
        break;
      case "ban":
        this.forks.bans.set(forkerOf(record.alert.proof), record.alert);
        break;
      case "alert": {
        const { sender, alert, delivery } = record;
        this.forks.alerts.push({ sender, alert, delivery });
        this.promises.delete(instanceName({ kind: "alert", sender, slot: forkerOf(alert.proof) }));
        break;
      }
      case "link":
        this.#links.set(unitHash(this.committee, record.link.header), record.link);
        break;
      case "prevote":
        this.#promisesIn(record.instance).prevote = record.shard;
        break;
      case "commit":
        this.#promisesIn(record.instance).commit = record.root;
    }
  }
}
