import { type Start, verifyStart } from "../../protocol/log/start.ts";
import { Offers, TURN_MS } from "../skip/offers.ts";
import { isPrunedByEnough, Wait } from "../skip/wait.ts";
import type { FetchedWindow } from "../store/fetched_window.ts";
import { type Calls, checked } from "./calls.ts";
import type { FetchInput } from "./input.ts";
import type { SourceCall } from "./log_source.ts";
import type { Source } from "./sources.ts";

/** Followers have no quorum, so one that is silent or withholds cannot be outvoted, only outwaited. */
const DISSENT_MS = 55_000;

/** Decides when a follower gives up on blocks that its sources have pruned, and fetches a start. */
export class Leaping {
  readonly wait: Wait;
  readonly #offers: Offers;
  readonly #asked = new Set<Source>();
  #turn: { source: Source; chargedMs: number } | undefined;
  #beganMs: number | undefined;

  constructor(readonly shared: FetchInput, readonly calls: Calls) {
    this.#offers = new Offers(shared.log, shared);
    this.wait = new Wait(shared);
  }

  /** By enough validators or, where it asks none, by any source. */
  get isPruned(): boolean {
    const { committee, log, ledger, fetchRole: { sources, fetched } } = this.shared;
    if (!fetched || !ledger.isBehind) return false;
    const [pruners, expected] = [sources.prunersOf(log.blocks), sources.validators];
    if (expected.length === 0) return pruners.length > 0;
    return isPrunedByEnough(committee, {
      pruners: pruners.filter((it) => expected.includes(it)),
      behind: expected.filter(({ isUp, claim }) => isUp && claim.blocks <= log.blocks),
      expected,
    });
  }

  get hasWaited(): boolean {
    const { log, fetchRole: { sources } } = this.shared;
    const isSettled = sources.validators.length > 0 ||
      sources.prunersOf(log.blocks).length === sources.all.length;
    return this.wait.isOver(isSettled ? 0 : DISSENT_MS);
  }

  ask(): void {
    const { log, nowMs, fetchRole: { sources } } = this.shared;
    this.#beganMs ??= nowMs;
    const awaited = sources.prunersOf(log.blocks)
      .filter((it) => !this.#offers.startOf(it.id));
    for (const source of awaited) this.#askStart(source);
    if (this.#turn) {
      const { source, chargedMs } = this.#turn;
      const hasRunOut = this.#offers.charge(source.id, nowMs - chargedMs);
      this.#turn = hasRunOut ? undefined : { source, chargedMs: nowMs };
    }
    // Or else a liar who is quick with a late start would have it skip more than it must.
    if (!this.#turn && (awaited.length === 0 || nowMs - this.#beganMs >= TURN_MS)) {
      const earliest = this.#offers.earliest();
      const source = sources.all.find(({ id }) => id === earliest);
      // One that has left the committee is a source no more.
      if (earliest !== undefined && !source) this.#offers.endTurn(earliest);
      this.#turn = source && { source, chargedMs: nowMs };
    }
    // Each step begins with the start, since the cut may have moved.
    if (this.#turn) this.#askStart(this.#turn.source);
  }

  rest(): void {
    this.#turn = this.#beganMs = undefined;
    this.#offers.rest();
    this.#fetched.clear();
  }

  forgetOffers(): void {
    this.#offers.clear();
  }

  get #fetched(): FetchedWindow {
    return this.shared.fetchRole.fetched!;
  }

  #endTurn(source: Source): void {
    if (this.#turn?.source !== source) return;
    this.#offers.endTurn(source.id);
    this.#turn = undefined;
  }

  /**
   * One request to a source at a time. `take` gives whether the answer was of use. It rests on the
   * committee and the start of this moment, so after a handover the step begins anew.
   */
  #call<T>(
    source: Source,
    ask: (call: SourceCall) => Promise<T>,
    take: (answer: T) => boolean | undefined,
  ): void {
    if (this.#asked.has(source)) return;
    if (source.rests) return this.#endTurn(source);
    const { committee } = this.shared;
    this.#asked.add(source);
    this.calls.make(source, ask, (answer) => {
      this.#asked.delete(source);
      if (this.#beganMs === undefined || this.shared.committee !== committee) return;
      if (answer && take(answer)) return;
      if (answer && !source.rests) source.failed("its answer does not help to skip ahead");
      this.#endTurn(source);
    });
  }

  #askStart(source: Source): void {
    const { committee, log } = this.shared;
    this.#call(source, (call) => source.port.start(call), (start) => {
      const height = start.closing.header.height + 1;
      if (height <= log.blocks || !checked(source, () => (verifyStart(committee, start), true))) {
        return false;
      }
      this.#offers.note(source.id, { height, start });
      if (this.#turn?.source === source) this.#goOn(source, start);
      return true;
    });
  }

  #goOn(source: Source, start: Start): void {
    const { log, ledger, logger, counters, fetchRole } = this.shared;
    const [fetched, { port }] = [this.#fetched, source];
    if (fetched.lacksFirstBlock) {
      return this.#call(source, (call) => port.blocks(0, 1, call), (answer) => {
        const block = "blocks" in answer && answer.blocks[0];
        return block && checked(source, () => (fetched.addFirstBlock(start, block), true));
      });
    }
    const leap = fetched.leapTo(start);
    if (!leap) {
      return this.#call(
        source,
        (call) => port.window(fetched.nextFor(start), call),
        (part) => checked(source, () => fetched.add(start, part)),
      );
    }
    const from = log.length;
    ledger.skip(leap);
    counters.skips++;
    logger("warn", "its sources have pruned what this log lacks: skipping ahead", {
      from,
      to: log.first,
    });
    this.#endTurn(source);
    this.rest();
    fetchRole.advanced();
  }

  /** It has skipped, and its next blocks are the next to be pruned. */
  get hasEnded(): boolean {
    return this.#beganMs === undefined;
  }
}
