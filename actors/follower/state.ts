import { viewOf } from "../../protocol/bytes.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { FinalityView } from "../../protocol/log/finality.ts";
import type { Counters, FollowerPlan } from "../api.ts";
import type { FetchRole } from "../fetch/input.ts";
import { Sources } from "../fetch/sources.ts";
import { Lag } from "../ledger/lag.ts";
import type { Clock, Logger } from "../ports.ts";
import { type Dispatcher, Mail } from "../runtime/dispatcher.ts";
import { FetchedWindow } from "../store/fetched_window.ts";
import { HandoverFiles } from "../store/handover_files.ts";
import { Log } from "../store/log.ts";
import { LogReader } from "../store/log_reader.ts";
import { Pruner } from "../store/pruner.ts";
import { pieceBytesOf, type Retention } from "../store/retention.ts";
import { SpaceWatch } from "../store/space_watch.ts";
import { CertificateFile } from "./certificate_file.ts";
import { CopyLedger } from "./copy_ledger.ts";
import type { KeeperEvent } from "./keeper_chart.ts";

/** Puts the owners of a follower's state together, from disk, at start and after a failure. */
export class FollowerState {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly retention: Retention | undefined;
  readonly mail: Mail<{ keeper: KeeperEvent }>;
  readonly certificates: CertificateFile;
  readonly log: Log;
  readonly reader: LogReader;
  readonly ledger: CopyLedger;
  readonly store: Pick<CopyLedger, "flushed">;
  readonly finality: FinalityView;
  readonly spaceWatch: SpaceWatch;
  readonly fetchRole: FetchRole;
  readonly lag: Lag = new Lag(this);
  readonly #pruner: Pruner | undefined;
  closed = false;

  constructor(
    { committee, keepCommittee, retention, sources, validatorSource, ports }: FollowerPlan,
    readonly dispatcher: Dispatcher,
    readonly counters: Counters,
  ) {
    const { disk, clock, logger } = ports;
    this.clock = clock;
    this.logger = logger;
    this.retention = retention;
    this.mail = new Mail(dispatcher, () => false);
    this.certificates = new CertificateFile(disk, committee.crypto);
    const log = this.log = new Log(committee, disk, {
      seed: viewOf(ports.random(4)).getUint32(0) >>> 1,
      sealedBlocks: this.certificates.kept.seal?.checkpoint.blocks ?? 0,
      logger,
      pieceBytes: pieceBytesOf(retention),
    });
    log.onAppended = ({ header, payload }) => {
      counters.transactionsOrdered += header.count;
      counters.bytesOrdered += payload.bytes.length;
    };
    const reader = this.reader = new LogReader(log, {
      block: (height) => logger("warn", "a block is damaged: fetching it again", { height }),
      index: (error) => this.mail.post("keeper", { type: "logDamaged", error }),
    });
    const handovers = new HandoverFiles(committee, disk, keepCommittee);
    this.store = this.ledger = new CopyLedger(handovers, log, reader, this.certificates, counters);
    this.finality = this.ledger.finality;
    this.#pruner = retention && new Pruner(log, reader, retention, {
      // It hears no peer's clock. The log's time vouches for this one, which may have jumped ahead.
      nowMs: () => Math.min(clock.nowMs(), log.timeMs ?? -Infinity),
      elapsedMs: () => clock.elapsedMs(),
    });
    this.spaceWatch = new SpaceWatch(ports.space, !!retention, logger);
    this.fetchRole = {
      sources: new Sources({ sources, validatorSource }, clock, logger),
      isWanted: () => true,
      advanced: () => this.ledger.advance(),
      fetched: new FetchedWindow(this.finality, disk, log),
    };
    this.fetchRole.sources.follow(this.committee);
  }

  get committee(): Committee {
    return this.finality.committee;
  }

  get nowMs(): number {
    return this.clock.elapsedMs();
  }

  /** Ends a burst. Readers come only between bursts, so all that they see is flushed. */
  settle(): void {
    if (this.closed) return;
    this.ledger.flush();
    this.lag.note();
    this.#pruner?.step(this.finality.openEpoch - 1);
  }

  close(): void {
    this.closed = true;
    this.mail.close();
  }
}
