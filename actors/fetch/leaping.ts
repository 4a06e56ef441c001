import { type Start, verifyStart } from "../../protocol/log/start.ts";
import { Offers } from "../skip/offers.ts";
import { LEAST_BYTES_PER_MS, TURN_MS, WAIT_MS } from "../skip/skipping.ts";
import type { FetchedWindow } from "../store/fetched_window.ts";
import { type Calls, checked } from "./calls.ts";
import type { FetchInput } from "./input.ts";
import type { Source } from "./sources.ts";

/** How long the sources have to offer their starts before one is chosen. */
const OFFERS_MS = 500;

/** Decides when a follower gives up on blocks that its sources have pruned, and fetches a start. */
export class Leaping {
  readonly #offers: Offers;
  readonly #asked = new Set<Source>();
  #wait = { sinceMs: 0, bytes: 0, lacking: 0 };
  #turn: { source: Source; endMs: number } | undefined;
  #beganMs: number | undefined;

  constructor(readonly shared: FetchInput, readonly calls: Calls) {
    this.#offers = new Offers(shared.log);
  }

  /** By a quorum of validators or, where it asks none, by all its sources. */
  get isPruned(): boolean {
    const { committee, log, ledger, fetchRole: { sources, fetched } } = this.shared;
    if (!fetched || !ledger.isBehind) return false;
    const pruners = sources.prunersOf(log.blocks);
    return sources.all.some(({ port }) => port.isValidator)
      ? pruners.filter(({ port }) => port.isValidator).length >= committee.quorum
      : pruners.length === sources.all.length;
  }

  get hasWaited(): boolean {
    return this.shared.nowMs - this.#wait.sinceMs >= WAIT_MS;
  }

  /** Whether the log has grown during the wait, and faster than the validators'. */
  get isDelivered(): boolean {
    const { sinceMs, bytes, lacking } = this.#wait;
    const { log, nowMs } = this.shared;
    return this.#lacking < lacking &&
      log.endOffset - bytes >= LEAST_BYTES_PER_MS * (nowMs - sinceMs);
  }

  beginWait(): void {
    const { log, nowMs } = this.shared;
    this.#wait = { sinceMs: nowMs, bytes: log.endOffset, lacking: this.#lacking };
  }

  ask(): void {
    const { log, nowMs, fetchRole: { sources } } = this.shared;
    this.#beganMs ??= nowMs;
    for (const source of sources.prunersOf(log.blocks)) {
      if (!this.#offers.startOf(this.#numberOf(source))) this.#askStart(source);
    }
    if (this.#turn && nowMs >= this.#turn.endMs) this.#endTurn(this.#turn.source);
    if (!this.#turn && nowMs - this.#beganMs >= OFFERS_MS) {
      const source = sources.all[this.#offers.earliest() ?? -1];
      this.#turn = source && { source, endMs: nowMs + TURN_MS * 2 ** this.#offers.laps };
    }
    // Each step begins with the start, since the cut may have moved.
    if (this.#turn) this.#askStart(this.#turn.source);
  }

  rest(): void {
    this.#turn = this.#beganMs = undefined;
    this.#fetched.clear();
  }

  forgetOffers(): void {
    this.#offers.clear();
  }

  get #fetched(): FetchedWindow {
    return this.shared.fetchRole.fetched!;
  }

  get #lacking(): number {
    const { finality, log } = this.shared;
    return (finality.highest?.checkpoint.blocks ?? 0) - log.blocks;
  }

  #numberOf(source: Source): number {
    return this.shared.fetchRole.sources.all.indexOf(source);
  }

  #endTurn(source: Source): void {
    if (this.#turn?.source !== source) return;
    this.#offers.endTurn(this.#numberOf(source));
    this.#turn = undefined;
  }

  /** One request to a source at a time. `take` gives whether the answer was of use. */
  #call<T>(
    source: Source,
    ask: (signal: AbortSignal) => Promise<T>,
    take: (answer: T) => boolean | undefined,
  ): void {
    if (this.#asked.has(source)) return;
    if (source.rests) return this.#endTurn(source);
    this.#asked.add(source);
    this.calls.make(source, ask, (answer) => {
      this.#asked.delete(source);
      if (this.#beganMs === undefined || (answer && take(answer))) return;
      if (answer && !source.rests) source.failed("its answer does not help to skip ahead");
      this.#endTurn(source);
    });
  }

  #askStart(source: Source): void {
    const { committee, log } = this.shared;
    this.#call(source, (signal) => source.port.start(signal), (start) => {
      const height = start.closing.header.height + 1;
      if (height <= log.blocks || !checked(source, () => (verifyStart(committee, start), true))) {
        return false;
      }
      this.#offers.note(this.#numberOf(source), { height, start });
      if (this.#turn?.source === source) this.#goOn(source, start);
      return true;
    });
  }

  #goOn(source: Source, start: Start): void {
    const { log, ledger, logger, counters, fetchRole } = this.shared;
    const [fetched, { port }] = [this.#fetched, source];
    if (fetched.lacksFirstBlock) {
      return this.#call(source, (signal) => port.blocks(0, 1, signal), (answer) => {
        const block = "blocks" in answer && answer.blocks[0];
        return block && checked(source, () => (fetched.addFirstBlock(start, block), true));
      });
    }
    const leap = fetched.leapTo(start);
    if (!leap) {
      return this.#call(
        source,
        (signal) => port.window(fetched.nextFor(start), signal),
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
