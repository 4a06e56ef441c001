import type { CoinKeys } from "../../protocol/beacon/threshold.ts";
import { viewOf } from "../../protocol/bytes.ts";
import type { Committee, SecretKeys } from "../../protocol/committee.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { Finality } from "../../protocol/log/finality.ts";
import { Pool } from "../../protocol/log/pool.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import type { Counters, ValidatorOptions } from "../api.ts";
import type { BeaconEvent } from "../beacon/beacon_chart.ts";
import type { CatchUpEvent } from "../catch_up/catch_up_chart.ts";
import type { CloserEvent } from "../closer/closer_chart.ts";
import type { Scope } from "../epoch/state.ts";
import type { LedgerEvent } from "../ledger/ledger_chart.ts";
import { Downloads } from "../link/downloads.ts";
import type { LinkEvent } from "../link/link_chart.ts";
import { Outbox } from "../link/outbox.ts";
import { Peers } from "../link/peers.ts";
import { Probes } from "../link/probes.ts";
import { Twins } from "../link/twins.ts";
import type { MemberEvent } from "../member/member_chart.ts";
import type { MempoolEvent } from "../mempool/mempool_chart.ts";
import type { Ports } from "../ports.ts";
import { type Dispatcher, Mail } from "../runtime/dispatcher.ts";
import { Evidence } from "../store/evidence.ts";
import { DamageError } from "../store/file.ts";
import type { Journal } from "../store/journal.ts";
import type { Log } from "../store/log.ts";
import { LogReader } from "../store/log_reader.ts";
import { readRestoration, type Restoration } from "../store/restoration.ts";
import { Store } from "../store/store.ts";
import { Progress } from "./progress.ts";

export interface NodeEvents {
  link: LinkEvent;
  ledger: LedgerEvent;
  catchUp: CatchUpEvent;
  mempool: MempoolEvent;
  beacon: BeaconEvent;
  member: MemberEvent;
  closer: CloserEvent;
}

/** What a validator's actors share. It is built from disk, at start and after a failure. */
export class Node {
  readonly committee: Committee;
  readonly me: number;
  readonly keys: SecretKeys;
  readonly signer: Signer;
  readonly ports: Ports;
  readonly mail: Mail<NodeEvents>;
  readonly store: Store;
  readonly journal: Journal;
  readonly log: Log;
  readonly reader: LogReader;
  readonly finality: Finality;
  readonly evidence: Evidence;
  readonly pool: Pool;
  readonly peers: Peers;
  readonly outbox: Outbox;
  readonly probes: Probes;
  readonly downloads: Downloads;
  readonly twins: Twins;
  readonly progress: Progress = new Progress(this);
  restoration: Restoration;
  coinKeys: CoinKeys | undefined;
  /** The epoch that is running, if one is. */
  scope: Scope | undefined;
  /** A running mean of how long a round takes. Timers scale with it. */
  roundMs = 5;
  /** How often its key has gone on signing while it observed. Once may be a lost signature's doing. */
  renewedSilences = 0;
  /** When a unit of its own that held transactions was last made, and last ordered. */
  ownProposedMs = -Infinity;
  ownOrderedMs = -Infinity;
  /** The log's length at the last flush: what may be shown. */
  flushedLength: number;
  closed = false;
  #afterFlush: ((flushed: boolean) => void)[] = [];

  constructor(
    { committee, index, keys, ports }: ValidatorOptions,
    readonly dispatcher: Dispatcher,
    readonly counters: Counters,
  ) {
    const { disk, logger, clock } = ports;
    this.committee = committee;
    this.me = index;
    this.keys = keys;
    this.ports = ports;
    this.signer = signerOf(committee, index, keys);
    this.mail = new Mail(dispatcher, (peer) => this.peers.isSpent(peer, "faults"));
    const seed = this.randomBelow(2 ** 31);
    this.store = new Store(committee, disk, { seed, logger }, () => counters.flushes++);
    ({ journal: this.journal, log: this.log } = this.store);
    this.log.onAppended = ({ header, payload }) => {
      this.pool.ordered(payload.ids, header.start);
      counters.transactionsOrdered += header.count;
      counters.bytesOrdered += payload.bytes.length;
    };
    this.restoration = readRestoration(disk);
    this.flushedLength = this.log.length;
    this.reader = new LogReader(this.log, (height) => this.#reportDamage(height));
    this.finality = new Finality(committee);
    if (committee.size === 1) this.#sealAlone();
    for (const certificate of this.journal.certificates) this.finality.trust(certificate);
    this.finality.advance(this.log.blocks);
    this.evidence = new Evidence(disk, committee.crypto, logger);
    this.pool = new Pool(index, this.randomBelow(2 ** 31));
    this.peers = new Peers(committee, index, clock, counters, (limit) => this.randomBelow(limit));
    this.downloads = new Downloads(this.peers, clock, () => this.gains);
    this.twins = new Twins(this.peers, clock);
    this.probes = new Probes(ports);
    const wake = (): void => dispatcher.wake();
    this.outbox = new Outbox(committee, this.signer, this.peers, this.probes, counters, wake);
    this.coinKeys = committee.dealt && { commitment: committee.dealt, tossingKey: keys.dealtShare };
  }

  get nowMs(): number {
    return this.ports.clock.elapsedMs();
  }

  get certifiedLength(): number {
    return Math.min(this.flushedLength, this.finality.reached?.checkpoint.length ?? 0);
  }

  /** How long to hold something back for a message that is on its way. */
  get patienceMs(): number {
    return 25 + 2 * this.roundMs;
  }

  /** How long data may be on its way before it is asked for. On a busy bus a second copy only harms. */
  get fetchAfterMs(): number {
    return Math.max(150 + 6 * this.roundMs, 2 * this.peers.quorumLagMs);
  }

  /** Whether it knows of certified blocks that its log lacks. */
  get isBehind(): boolean {
    return (this.finality.highest?.checkpoint.blocks ?? 0) > this.log.blocks;
  }

  /** It rises with every block and unit that the validator takes in. */
  get gains(): number {
    return this.log.blocks + this.counters.unitsAdmitted;
  }

  /** Whether a unit may carry transactions now. One always may be on its way, whatever fills the link. */
  get hasRoom(): boolean {
    return this.peers.room > 0 || !this.peers.isOnItsWayToQuorum(this.ownProposedMs);
  }

  /** All peers but those that the operator has given up. */
  get expectedPeers(): number[] {
    const { without } = this.restoration;
    return this.peers.others.map(({ index }) => index).filter((peer) => !without.includes(peer));
  }

  /** Whether it may sign units, prevotes, commits and alerts in the current epoch. */
  get maySign(): boolean {
    return this.journal.epoch >= this.journal.silentUntil;
  }

  randomBelow(limit: number): number {
    return viewOf(this.ports.random(4)).getUint32(0) % limit;
  }

  /** Calls back once this burst's writes are durable, or with `false` if they never will be. */
  afterFlush(callback: (flushed: boolean) => void): void {
    if (this.closed) return callback(false);
    this.#afterFlush.push(callback);
    this.dispatcher.wake();
  }

  /** Ends a burst. Nothing leaves the validator except here, after the flush. */
  settle(): void {
    if (this.closed) return;
    this.store.flush();
    this.flushedLength = this.log.length;
    this.outbox.release(this.journal.stamp);
    this.#report(true);
  }

  close(): void {
    this.closed = true;
    this.mail.close();
    this.scope?.close();
    this.pool.close();
    this.#report(false);
  }

  /** No peer could give it the last seal back, were that lost with a journal. */
  #sealAlone(): void {
    const { log, signer, committee, finality } = this;
    const checkpoint = log.checkpoint(log.closedBlocks);
    if (!checkpoint) return;
    const signature = signer.sign(checkpointHash(committee, checkpoint));
    finality.endorse(checkpoint, { signer: signer.index, signature }, true);
  }

  /** A single validator has no peer to ask, but can order the open epoch again. */
  #reportDamage(height: number): void {
    if (this.committee.size > 1 || height < this.log.closedBlocks) {
      return this.mail.post("catchUp", { type: "damaged", height });
    }
    const error = new DamageError(`block ${height} is damaged`);
    this.mail.post("ledger", { type: "logDamaged", error });
  }

  #report(flushed: boolean): void {
    for (const callback of this.#afterFlush.splice(0)) callback(flushed);
  }
}
