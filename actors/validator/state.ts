import { viewOf } from "../../protocol/bytes.ts";
import { type Committee, genesisOf } from "../../protocol/committee.ts";
import type { FinalityView } from "../../protocol/log/finality.ts";
import { Pool } from "../../protocol/log/pool.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import type { Counters, ValidatorPlan } from "../api.ts";
import { NotePool } from "../change/note_pool.ts";
import { Seating } from "../change/seating.ts";
import { Pace } from "../epoch/creator/pace.ts";
import type { EpochState } from "../epoch/state.ts";
import type { ValidatorEvents } from "../events.ts";
import type { FetchRole } from "../fetch/input.ts";
import { Sources } from "../fetch/sources.ts";
import { Keyring } from "../keys/keyring.ts";
import { ClockWatch } from "../ledger/clock_watch.ts";
import { Lag } from "../ledger/lag.ts";
import { Ledger } from "../ledger/ledger.ts";
import { Upgrade } from "../ledger/upgrade.ts";
import { Downloads } from "../link/downloads.ts";
import { Outbox } from "../link/outbox.ts";
import { Peers } from "../link/peers.ts";
import { Probes } from "../link/probes.ts";
import { Twins } from "../link/twins.ts";
import { EpochSlot } from "../member/epoch_slot.ts";
import { Membership } from "../member/membership.ts";
import { SetAside } from "../mempool/set_aside.ts";
import type { Bls, Bus, Clock, Disk, Logger, Ports } from "../ports.ts";
import { type Dispatcher, Mail } from "../runtime/dispatcher.ts";
import type { Shared } from "../shared.ts";
import { Evidence } from "../store/evidence.ts";
import { FetchedWindow } from "../store/fetched_window.ts";
import { DamageError } from "../store/file.ts";
import { HandoverFiles } from "../store/handover_files.ts";
import type { Journal } from "../store/journal.ts";
import type { Log } from "../store/log.ts";
import { LogReader } from "../store/log_reader.ts";
import { Pruner } from "../store/pruner.ts";
import { pieceBytesOf, type Retention } from "../store/retention.ts";
import { SpaceWatch } from "../store/space_watch.ts";
import { Store } from "../store/store.ts";
import { Progress } from "./progress.ts";

/**
 * Puts the owners of a validator's state together, from disk, at start and after a failure. Actors
 * see it only through their input types. The status, the inspector and the simulator read all of it.
 */
export class ValidatorState implements Shared {
  readonly me: number;
  readonly signer: Signer;
  readonly bus: Bus;
  readonly disk: Disk;
  readonly clock: Clock;
  readonly bls: Bls;
  readonly serviceBls: Bls;
  readonly random: Ports["random"];
  readonly logger: Logger;
  readonly mail: Mail<ValidatorEvents>;
  readonly store: Store;
  readonly journal: Journal;
  readonly log: Log;
  readonly reader: LogReader;
  readonly ledger: Ledger;
  readonly finality: FinalityView;
  readonly evidence: Evidence;
  readonly retention: Retention | undefined;
  readonly fetched: FetchedWindow;
  readonly spaceWatch: SpaceWatch;
  readonly setAside: SetAside;
  readonly pool: Pool;
  readonly notePool: NotePool = new NotePool(this);
  readonly peers: Peers;
  readonly seating: Seating;
  readonly lag: Lag = new Lag(this);
  readonly openedMs: number;
  readonly outbox: Outbox;
  readonly probes: Probes;
  readonly downloads: Downloads;
  readonly twins: Twins;
  readonly pace: Pace;
  readonly keyring: Keyring;
  readonly membership: Membership;
  readonly upgrade: Upgrade;
  readonly clockWatch: ClockWatch;
  readonly epochSlot: EpochSlot = new EpochSlot(this);
  readonly progress: Progress = new Progress(this);
  readonly fetchRole: FetchRole;
  #closed = false;
  #afterFlush: ((flushed: boolean) => void)[] = [];

  constructor(
    plan: ValidatorPlan,
    readonly dispatcher: Dispatcher,
    readonly counters: Counters,
  ) {
    const { index: me, keys, consent, retention, sources = [], ports } = plan;
    const { disk, logger, clock, bls } = ports;
    const handovers = new HandoverFiles(plan.committee, disk, plan.keepCommittee);
    const committee = handovers.found;
    this.openedMs = clock.elapsedMs();
    this.me = me;
    this.bus = ports.bus;
    this.disk = disk;
    this.clock = clock;
    this.bls = bls;
    this.serviceBls = ports.serviceBls;
    this.random = ports.random;
    this.logger = logger;
    const signer = this.signer = signerOf(committee, me, keys);
    const mail = this.mail = new Mail(dispatcher, (peer) => this.peers.isSpent(peer, "faults"));
    const seed = this.randomBelow(2 ** 31);
    const store = this.store = new Store(
      committee,
      disk,
      { seed, logger, pieceBytes: pieceBytesOf(retention) },
      () => counters.flushes++,
    );
    ({ journal: this.journal, log: this.log } = store);
    this.log.onAppended = ({ header, payload }) => {
      this.pool.ordered(payload.ids, header.start);
      counters.transactionsOrdered += header.count;
      counters.bytesOrdered += payload.bytes.length;
    };
    const reader = this.reader = new LogReader(this.log, {
      block: (height) => this.#reportDamage(height),
      index: (error) => mail.post("ledger", { type: "logDamaged", error }),
    });
    const upgrade = this.upgrade = new Upgrade(committee, consent);
    this.retention = retention;
    const pruner = retention && new Pruner(this.log, reader, retention, {
      nowMs: () => this.clockWatch.vouchedMs(this.committee.f),
      elapsedMs: () => clock.elapsedMs(),
    });
    this.ledger = new Ledger({
      handovers,
      signer,
      clock,
      counters,
      store,
      reader,
      upgrade,
      pruner,
    });
    this.fetched = new FetchedWindow(this, disk, this.log);
    this.spaceWatch = new SpaceWatch(ports.space, !!retention, logger);
    this.setAside = new SetAside(disk, logger);
    this.finality = this.ledger.finality;
    this.evidence = new Evidence(disk, committee.crypto, logger);
    this.pool = new Pool(me, this.randomBelow(2 ** 31));
    const peers = this.peers = new Peers(this.committee, me, clock, counters, this.randomBelow);
    this.seating = new Seating(this);
    this.downloads = new Downloads(peers, clock, () => this.ledger.gains);
    this.twins = new Twins(peers, clock);
    this.probes = new Probes(ports);
    const wake = (): void => dispatcher.wake();
    this.outbox = new Outbox(signer, peers, this.probes, counters, wake);
    this.pace = new Pace(peers, clock);
    this.clockWatch = new ClockWatch(peers, clock, logger);
    this.keyring = new Keyring({ genesis: genesisOf(committee), me, keys, bls, logger, mail });
    this.membership = new Membership({ disk, store, peers });
    this.fetchRole = {
      sources: new Sources({ sources }, clock, logger),
      // Within an epoch the DAG and its peers are quicker. Silent peers may have been replaced.
      isWanted: () =>
        reader.damaged.size > 0 ||
        peers.others.filter((it) => peers.isUp(it)).length + 1 < this.committee.quorum ||
        (this.ledger.isBehind && this.finality.openEpoch > (this.currentEpoch?.epoch ?? -1)),
      advanced: () => mail.post("ledger", { type: "advanced" }),
    };
  }

  get committee(): Committee {
    return this.finality.committee;
  }

  get nowMs(): number {
    return this.clock.elapsedMs();
  }

  get currentEpoch(): EpochState | undefined {
    return this.epochSlot.current;
  }

  get closed(): boolean {
    return this.#closed;
  }

  readonly randomBelow = (limit: number): number => viewOf(this.random(4)).getUint32(0) % limit;

  /** Calls back once this burst's writes are durable, or with `false` if they never will be. */
  afterFlush(callback: (flushed: boolean) => void): void {
    if (this.#closed) return callback(false);
    this.#afterFlush.push(callback);
    this.dispatcher.wake();
  }

  /** Ends a burst. Nothing leaves the validator except here, after the flush. */
  settle(): void {
    if (this.#closed) return;
    this.store.flush();
    this.outbox.release(this.journal.stamp);
    this.#report(true);
    this.lag.note();
    this.ledger.prune();
  }

  close(): void {
    this.#closed = true;
    this.mail.close();
    this.epochSlot.close();
    this.pool.close();
    this.#report(false);
  }

  /** A single validator has no peer to ask, but can order the open epoch again. */
  #reportDamage(height: number): void {
    if (this.peers.others.length > 0 || height < this.log.closed.blocks) {
      return this.mail.post("catchUp", { type: "damaged", height });
    }
    const error = new DamageError(`block ${height} is damaged`);
    this.mail.post("ledger", { type: "logDamaged", error });
  }

  #report(flushed: boolean): void {
    for (const callback of this.#afterFlush.splice(0)) callback(flushed);
  }
}
