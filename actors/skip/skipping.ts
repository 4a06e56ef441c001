import { type Committee, rankOf } from "../../protocol/committee.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { verifyStart } from "../../protocol/log/start.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { Leap } from "../store/leap.ts";
import type { SkipInput } from "./input.ts";
import { Offers } from "./offers.ts";
import { isPrunedByEnough, Wait } from "./wait.ts";

const ASK_AGAIN_MS = 500;

/** Decides when a validator gives up on blocks that its peers have pruned, and fetches a start. */
export class Skipping {
  readonly offers: Offers;
  readonly wait: Wait;
  source: number | undefined;
  /** Since too few could last be counted. */
  readonly #lastCall: Wait;
  #askedMs = -Infinity;

  constructor(readonly shared: SkipInput) {
    this.offers = new Offers(shared.log, shared);
    this.wait = new Wait(shared);
    this.#lastCall = new Wait(shared);
  }

  get isPrunedByAny(): boolean {
    return this.offers.sources.length > 0;
  }

  /** Until a new committee has sealed an epoch, none of it need have had the blocks, but the old one has. */
  get isPrunedByEnough(): boolean {
    const { committee, finality, membership } = this.shared;
    const old = finality.openEpoch <= committee.sinceEpoch && committee.origin?.previous;
    return this.#isPrunedAmong(committee, membership.expectedPeers) ||
      (!!old && this.#isPrunedAmong(old, old.numbers));
  }

  get hasWaited(): boolean {
    return this.wait.isOver(2 * this.shared.peers.quorumLagMs);
  }

  /** When a partition heals, whoever keeps all may be heard last, and must still have its time. */
  get mayGiveUp(): boolean {
    return this.isPrunedByEnough && this.#lastCall.isOver(2 * this.shared.peers.quorumLagMs);
  }

  countWitnesses(): void {
    if (!this.isPrunedByEnough) this.#lastCall.begin();
  }

  /** Catch-up may not come round to every peer in time. It gets the blocks, if any come. */
  askAll(): void {
    const { peers, outbox, log } = this.shared;
    for (const peer of peers.reachable()) {
      outbox.send(peer, { type: "wantBlocks", height: log.blocks, single: false });
    }
  }

  notePruned({ from, height, start }: From<Message, "pruned">): void {
    const { committee, peers, log, mail } = this.shared;
    if (height <= log.blocks) return;
    mail.post("catchUp", { type: "refused", peer: from });
    if (start && start.closing.header.height + 1 !== height) return peers.blame(from);
    if (start && this.offers.startOf(from)?.closing.header.height === height - 1) return;
    if (start && !unlessInvalid(() => (verifyStart(committee, start), true))) {
      return peers.blame(from);
    }
    this.offers.note(from, { height, start });
  }

  /** A part of the window follows this answer, unless the source's start needs none. */
  takePruned(event: From<Message, "pruned">): void {
    const { from } = event;
    const before = this.offers.startOf(from);
    this.notePruned(event);
    if (from !== this.source) return;
    const start = this.offers.startOf(from);
    if (start !== before || (start && this.shared.fetched.leapTo(start))) this.goOn(from);
  }

  /** Gives whether it was of use. */
  take(event: From<Message, "window" | "firstBlock">): boolean {
    const { fetched, peers } = this.shared;
    const start = event.from === this.source && this.offers.startOf(event.from);
    if (!start || (event.type === "firstBlock" && !fetched.lacksFirstBlock)) return false;
    const isOfUse = unlessInvalid(() =>
      event.type === "window"
        ? fetched.add(start, event.part)
        : (fetched.addFirstBlock(start, event.block), true)
    );
    if (isOfUse !== undefined) return isOfUse;
    peers.blame(event.from);
    this.#endTurn(event.from);
    return true;
  }

  /** Asks for what is lacking, or skips: but only on a fresh answer, since starts move on. */
  goOn(answerer?: number): void {
    const { fetched, outbox, nowMs } = this.shared;
    if (this.source !== undefined) this.offers.charge(this.source, nowMs - this.#askedMs);
    const source = this.source = this.offers.earliest();
    this.#askedMs = nowMs;
    if (source === undefined) return this.askAll();
    const start = this.offers.startOf(source)!;
    const leap = source === answerer && fetched.leapTo(start);
    if (leap) return this.#skip(source, leap);
    outbox.send(
      source,
      fetched.lacksFirstBlock
        ? { type: "wantFirstBlock" }
        : { type: "wantWindow", height: fetched.nextFor(start) },
    );
  }

  get isUnanswered(): boolean {
    const { nowMs, peers } = this.shared;
    return nowMs - this.#askedMs >= ASK_AGAIN_MS + 2 * peers.quorumLagMs;
  }

  rest(): void {
    this.source = undefined;
    this.offers.rest();
    this.shared.fetched.clear();
  }

  #isPrunedAmong(committee: Committee, expected: readonly number[]): boolean {
    const { me, peers, log } = this.shared;
    const behind = peers.seated.filter((it) => peers.isUp(it) && it.claims.length <= log.length);
    const isMember = (number: number): boolean => rankOf(committee, number) >= 0;
    return isPrunedByEnough(committee, {
      pruners: this.offers.sources.filter(isMember),
      behind: [me, ...behind.map(({ index }) => index)].filter(isMember),
      expected,
    });
  }

  #endTurn(source: number): void {
    this.offers.endTurn(source);
    this.source = undefined;
  }

  #skip(source: number, leap: Leap): void {
    const { log, reader, ledger, pool, mail, logger, counters } = this.shared;
    const { blocks, length } = log;
    ledger.skip(leap);
    counters.skips++;
    logger("warn", "peers have pruned what this log lacks: skipping ahead", {
      from: length,
      to: log.first,
    });
    reader.guard(() => {
      for (const row of log.index.rowsFrom(Math.max(blocks, log.index.base.height))) {
        if (pool.empty) break;
        pool.ordered(log.index.ids(row), row.header.start);
      }
    });
    // Only where ids are missing can something have been ordered unseen.
    if (log.firstId > length) pool.giveUpBelow(log.firstId);
    this.#endTurn(source);
    mail.post("ledger", { type: "advanced" });
    mail.post("catchUp", { type: "skipped" });
    mail.post("skip", { type: "skipped" });
  }
}
