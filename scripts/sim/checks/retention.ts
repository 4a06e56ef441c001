// What is promised of pruning and skipping. The rules are stated again here, so that a changed one shows.
import { Refusal } from "../../../actors/api.ts";
import type { RunningValidator } from "../../../actors/start.ts";
import type { Base } from "../../../actors/store/base.ts";
import { wholeNameOf } from "../../../actors/store/pieces.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { fromHex, type Hash, HASH_BYTES, range } from "../../../protocol/bytes.ts";
import { standingHash } from "../../../protocol/change/standing.ts";
import { type Committee, committeeAt } from "../../../protocol/committee.ts";
import type { Machine, World } from "../world.ts";

const SET_ASIDE = "set-aside.ndjson";
const INDEX_BYTES_PER_BLOCK = 180;
const LOG_FILES = ["log.blocks", "log.index", "log.ids", "log.tree"];

export class RetentionChecks {
  skips = 0;
  setAside = 0;
  /** The highest first block that each honest validator has had. */
  readonly #cuts = new Map<Machine, number>();
  /** The time and standing state after each closing block, by its hash. */
  readonly #closings = new Map<Hash, string>();
  readonly #checked = new WeakMap<ValidatorState, Base>();

  constructor(
    readonly world: World,
    readonly order: readonly Hash[],
    readonly fail: (message: string) => void,
  ) {}

  /** For each new state of an honest validator. */
  follow(machine: Machine, state: ValidatorState): void {
    const { ledger, log } = state;
    const skip = ledger.skip.bind(ledger);
    this.#noteCut(machine, state);
    ledger.skip = (leap) => {
      const { committee, finality } = state;
      const { checkpoint: { epoch }, endorsements } = leap.start.anchor.certificate;
      // The old committee's word counts too, until the new one has sealed an epoch.
      const asked = [committee, committeeAt(committee, finality.openEpoch - 1)];
      if (asked.every((it) => this.#areTooFew(it, machine, log))) {
        this.fail(`validator ${machine.index} skips on too few peers' word`);
      }
      if (endorsements.length < this.world.committeeIn(epoch).quorum) {
        this.fail(`validator ${machine.index} skips to a start that is under no seal`);
      }
      skip(leap);
      this.skips++;
      this.#noteCut(machine, state);
      this.#checkClosing(machine, state);
    };
  }

  /** After a burst, once its entries are in the order. */
  check(machine: Machine, validator: RunningValidator): void {
    const { state } = validator;
    this.#noteCut(machine, state);
    this.#checkClosing(machine, state);
    const { base } = state.log;
    if (!base || this.#checked.get(state) === base) return;
    this.#checked.set(state, base);
    this.#checkWindow(machine, state);
    this.#checkRefusals(validator);
  }

  /** For a transaction that was refused as `pruned`. */
  checkSetAside(
    { index, disk }: Machine,
    validator: RunningValidator,
    id: Hash,
    since: number,
  ): void {
    this.setAside++;
    const file = disk.flushedView().read(SET_ASIDE, 0, disk.size(SET_ASIDE));
    const isWarned = validator.status().warnings.some((it) => it.includes(SET_ASIDE));
    if (!new TextDecoder().decode(file).includes(id) || !isWarned) {
      this.fail(`validator ${index} has let go of a transaction without reporting it`);
    }
    if (since >= validator.state.log.firstId) {
      this.fail(`validator ${index} has set aside a transaction whose floor it keeps`);
    }
  }

  /** At rest, when no skipper holds the cut any more. */
  checkDisk({ index, disk, validator }: Machine): void {
    const { log, finality, retention } = validator!.state;
    if (retention?.bytes === undefined) return;
    const sizesOf = (file: string): number[] =>
      disk.list().filter((name) => wholeNameOf(name) === file).map((name) => disk.size(name));
    let [used, oldestPieces, newestEpochs] = [0, 0, 0];
    for (const sizes of LOG_FILES.map(sizesOf)) {
      used += sizes.reduce((sum, size) => sum + size, 0);
      oldestPieces += Math.max(0, ...sizes);
    }
    for (const { header, size } of log.index.rowsFrom(log.firstHeight)) {
      if (header.height > 0 && header.epoch < finality.openEpoch - 1) continue;
      newestEpochs += size + INDEX_BYTES_PER_BLOCK + HASH_BYTES * header.count;
    }
    const window = HASH_BYTES * (log.first - log.firstId) +
      INDEX_BYTES_PER_BLOCK * (log.firstHeight - log.index.base.height);
    const allowed = retention.bytes + newestEpochs + window + oldestPieces;
    if (used > allowed) this.fail(`validator ${index} has ${used} bytes of log, above ${allowed}`);
    const journals = disk.list().filter((name) => /^journal\.\d+$/.test(name));
    if (journals.length > 2 || disk.size("log.fetched") > 0) {
      this.fail(`validator ${index} has left files behind: ${disk.list().join(" ")}`);
    }
  }

  #areTooFew({ f, numbers }: Committee, skipper: Machine, log: ValidatorState["log"]): boolean {
    const members = this.world.machines.filter(({ index }) => numbers.includes(index));
    const sayers = members.filter((it) =>
      it !== skipper && (!it.honest || (this.#cuts.get(it) ?? 0) > log.blocks)
    );
    const mayDeliver = members.some((it) =>
      it.honest && !sayers.includes(it) && (it.validator?.length ?? Infinity) > log.length
    );
    return sayers.length <= f && mayDeliver;
  }

  #noteCut(machine: Machine, { log }: ValidatorState): void {
    this.#cuts.set(machine, Math.max(this.#cuts.get(machine) ?? 0, log.firstHeight));
  }

  #checkClosing({ index, straggles }: Machine, { log, committee }: ValidatorState): void {
    if (straggles || !log.isClosed) return;
    const own = `${log.timeMs} ${standingHash(committee, log.standing)}`;
    if ((this.#closings.get(log.lastHash) ?? own) !== own) {
      this.fail(`validator ${index} has another time or standing state after ${log.blocks} blocks`);
    }
    this.#closings.set(log.lastHash, own);
  }

  #checkWindow({ index }: Machine, { log, committee }: ValidatorState): void {
    const start = Math.max(0, log.length - committee.duplicateWindow);
    // A committee of one can order entries and prune them in a single burst, unseen.
    const seen = range(log.length - start).map((i) => start + i).filter((it) => this.order[it]);
    const ids = fromHex(seen.map((it) => this.order[it]).join(""));
    if (
      log.windowStart !== start || log.positionsOf(ids, log.length).some((it, i) => it !== seen[i])
    ) {
      this.fail(`validator ${index} has another duplicate window at length ${log.length}`);
    }
  }

  #checkRefusals(validator: RunningValidator): void {
    const { first, index } = validator;
    for (const position of first > 0 ? [0, first - 1] : []) {
      for (const read of ["entries", "proof", "segment", "timeProof"] as const) {
        try {
          validator[read](position, 1);
        } catch (error) {
          if (error instanceof Refusal && error.code === "pruned" && error.first === first) {
            continue;
          }
        }
        this.fail(`validator ${index} does not say "pruned" for ${read} at ${position}`);
      }
    }
  }
}
