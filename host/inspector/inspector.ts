import { Refusal } from "../../actors/api.ts";
import type {
  Actors,
  DagView,
  ElectionView,
  EntryView,
  ForkView,
  Guest,
  Overview,
  Provenance,
  SetupView,
} from "../../inspector/model.ts";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import { formerSeatsOf } from "../../protocol/committee.ts";
import { unitHash } from "../../protocol/dag/unit.ts";
import { messageOf } from "../../protocol/errors.ts";
import type { MeteredValidator } from "../validator/metrics.ts";
import { dagView, provenanceOf, shortHash } from "./dag_view.ts";
import { electionView } from "./election_view.ts";
import { type Epoch, journaledSetup, liveEpoch } from "./epochs.ts";
import { Recorder } from "./recorder.ts";
import { setupView } from "./setup_view.ts";
import { treeOf } from "./tree.ts";

/** With no request for this long, nobody is watching. */
const WATCH_MS = 5000;
/** The DAGs that viewers saw last stay readable after their epochs end, for a paused page. */
const HELD_EPOCHS = 2;
/** As many as fit beside the page's table of validators. */
const LATEST_ENTRIES = { least: 6, most: 18 };
const PREVIEW_BYTES = 160;

/** Answers the page's questions about one validator. It only reads. */
export class Inspector {
  readonly recorder: Recorder;
  readonly #held = new BoundedMap<number, Epoch>(HELD_EPOCHS);
  #setup: Epoch | undefined;
  #watching: ReturnType<typeof setTimeout> | undefined;
  #latest: { length: number; entries: EntryView[] } = { length: 0, entries: [] };

  constructor(readonly validator: MeteredValidator, readonly controlUrl?: string) {
    this.recorder = new Recorder(validator);
    // Setup happens once and is over before anyone looks, so it is recorded for later.
    if (this.#isInSetup) {
      this.recorder.start();
      validator.until(() => !this.#isInSetup).then(() => this.#keepSetup(), () => {});
    } else this.#keepSetup();
  }

  /** Keeps the recorder on for a while longer. */
  watch(): void {
    this.recorder.start();
    clearTimeout(this.#watching);
    this.#watching = setTimeout(() => {
      this.#watching = undefined;
      this.#held.clear();
      if (!this.#isInSetup) this.recorder.stop();
    }, WATCH_MS);
  }

  close(): void {
    clearTimeout(this.#watching);
    this.recorder.stop();
  }

  overview(): Overview {
    const { validator, controlUrl } = this;
    const { state, committee: { f, quorum }, counters, latency: { count, sumMs } } = validator;
    const { currentEpoch: epoch } = state;
    return {
      format: "aleph-inspector/1",
      atMs: state.nowMs,
      status: validator.status(),
      f,
      quorum,
      counters,
      latency: { count, sumMs },
      banned: epoch ? [...epoch.store.forks.bans.keys()].map((it) => epoch.peers.numberOf(it)) : [],
      observers: [
        ...state.journal.maySign ? [] : [state.me],
        ...state.peers.others.filter(({ claims }) => claims.signsFrom > state.journal.epoch)
          .map(({ index }) => index),
      ],
      guests: this.#guests(),
      evidence: this.#forks(),
      latest: this.#latestEntries(),
      controlUrl,
    };
  }

  actors(withSteps: (key: string) => boolean): Actors {
    const { actor, state } = this.validator;
    return { atMs: state.nowMs, tree: treeOf(actor)!, traces: this.recorder.traces(withSteps) };
  }

  /** Null where the epoch is pruned, or has not begun. */
  dag(number: number | undefined, rounds: number, last: number | undefined): DagView | null {
    const epoch = this.#epoch(number ?? this.validator.state.journal.epoch);
    return epoch ? dagView(epoch, rounds, last, this.#forks()) : null;
  }

  election(number: number, round: number, id: string): ElectionView | null {
    const epoch = this.#epoch(number);
    const unit = epoch?.electorate.dag.round(round).find(({ hash }) => shortHash(hash) === id);
    return unit ? electionView(epoch!, unit) : null;
  }

  provenance(position: number): Provenance {
    const { state: { log: { index }, closed }, length } = this.validator;
    if (closed || position >= length) throw new Refusal("not-found", "the log has no such entry");
    // It refuses a position that is pruned.
    const [entry] = this.validator.entries(position, 1);
    const { header } = index.row(index.heightOf(position));
    return { ...provenanceOf(header, this.#epoch(header.epoch)), timeMs: entry?.timeMs };
  }

  setup(): SetupView {
    return setupView(this.validator.state, this.#epoch(0));
  }

  get #isInSetup(): boolean {
    return this.validator.state.journal.epoch === 0;
  }

  #keepSetup(): void {
    const { state } = this.validator;
    if (this.#watching === undefined) this.recorder.stop();
    try {
      this.#setup = journaledSetup(state);
    } catch (error) {
      state.logger("warn", "setup's DAG cannot be shown", { cause: messageOf(error) });
    }
  }

  #epoch(number: number): Epoch | undefined {
    const { currentEpoch } = this.validator.state;
    if (currentEpoch?.epoch !== number) return number === 0 ? this.#setup : this.#held.get(number);
    const epoch = liveEpoch(currentEpoch);
    this.#held.set(number, epoch);
    return epoch;
  }

  #guests(): Guest[] {
    const { committee, peers } = this.validator.state;
    const former = formerSeatsOf(committee).map(({ number }) => number);
    return peers.seated.filter(({ index }) => !committee.numbers.includes(index))
      .map(({ index, claims: { length } }) => ({
        validator: index,
        hasLeft: former.includes(index),
        length,
      }));
  }

  #forks(): ForkView[] {
    const { committee, evidence } = this.validator.state;
    return [...evidence.proofs].map(([forker, proof]) => ({
      forker,
      epoch: proof.first.header.epoch,
      round: proof.first.header.round,
      units: [proof.first, proof.second].map(({ header }) =>
        shortHash(unitHash(committee, header))
      ),
    }));
  }

  #latestEntries(): EntryView[] {
    const { length, first, committee } = this.validator;
    const { least, most } = LATEST_ENTRIES;
    if (length === this.#latest.length) return this.#latest.entries;
    try {
      const count = Math.min(length - first, most, Math.max(least, committee.size + 2));
      const entries = this.validator.entries(length - count, count).map((
        { position, data, timeMs },
      ) => ({
        position,
        timeMs,
        bytes: data.length,
        text: new TextDecoder().decode(data.subarray(0, PREVIEW_BYTES), { stream: true }),
      }));
      this.#latest = { length, entries };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
    return this.#latest.entries;
  }
}
