// What one validator cannot get ordered it hands to all, so that one slow honest validator is enough
// against censorship.
import { rankOf } from "../../protocol/committee.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { HOLD_MS } from "../../protocol/log/pool.ts";
import {
  countOf,
  type Identified,
  identify,
  parsePayload,
  weightOf,
} from "../../protocol/log/transaction.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { MempoolInput } from "./input.ts";

const FORWARD_AFTER_MS = 2000;
/** Longer than a busy validator's own queue takes. Forwarding that queue only adds to the load. */
const FORWARD_AFTER_ROUNDS = 24;
/** On a slow link a round takes about a lag, unless the others go ahead: then waiting is no use. */
const FORWARD_AFTER_LAGS = 40;
const MAX_SLOW_LINK_MS = 120_000;
const LEFT_BEHIND_LAGS = 4;
const LEFT_BEHIND_HEADS = 16;
/** The ids that one step of a search compares, beyond keeping up with the window. */
const SEARCH_STEP_IDS = 2 ** 16;

/** A forward from before the duplicate window, while the ids on disk are searched for it. */
interface Search {
  readonly payload: Identified;
  readonly positions: number[];
  since: number;
  windowStart: number;
}

/** Of these validators, the ones worth leaving a transaction to. */
export function proposersAmong(shared: MempoolInput, validators: readonly number[]): number[] {
  return validators.filter((i) =>
    i === shared.me ||
    (rankOf(shared.committee, i) >= 0 && shared.peers.isActive(i, shared.journal.epoch))
  );
}

export class Forwarding {
  /** At most one for each peer. */
  readonly searches: Map<number, Search> = new Map();
  #sentMs = -Infinity;
  /** The pool's `front`, the heads when that last changed, and the longest lag since. */
  #oldest = { front: "", heads: 0, lagMs: 0 };

  constructor(readonly shared: MempoolInput) {}

  /** What is dropped here, its sender will send again. */
  accept({ from, since, payload: bytes }: From<Message, "forward">): void {
    const { committee, log: { windowStart }, pool, peers } = this.shared;
    // It may have been ordered in what is gone. Its sender knows, or will set it aside.
    if (since < this.shared.log.firstId || this.shared.seating.successor) return;
    if (!pool.hasQuota(from) || (since < windowStart && this.searches.has(from))) return;
    const parsed = unlessInvalid(() => parsePayload(committee, bytes));
    if (!parsed) return peers.blame(from);
    if (countOf(parsed) === 0 || !peers.spend(from, "forwardedBytes", weightOf(parsed))) return;
    const payload = identify(committee.crypto, parsed);
    const positions = new Array<number>(countOf(payload)).fill(-1);
    const search = { payload, positions, since, windowStart };
    if (since < windowStart) this.searches.set(from, search);
    else this.#pool(from, search);
  }

  /**
   * One step for each search. It outruns the window however fast a liar turns that, and costs little
   * however far back a liar says to look.
   */
  search(): void {
    const { log, reader } = this.shared;
    const { windowStart } = log;
    for (const [from, search] of this.searches) {
      const { payload, positions, since } = search;
      if (since < log.firstId) {
        this.searches.delete(from);
        continue;
      }
      const atLeastTo = since + 2 * (windowStart - search.windowStart);
      const step = { atLeastTo, effort: SEARCH_STEP_IDS };
      const reached = reader.attempt(() => log.search(payload.ids, positions, since, step));
      if (reached === undefined) return;
      search.since = reached;
      search.windowStart = windowStart;
      if (search.since < windowStart) continue;
      this.searches.delete(from);
      this.#pool(from, search);
    }
  }

  /** One forward is on its way at a time, and none while this validator's own units get ordered. */
  sendOverdue(): void {
    const { nowMs, pool, log, peers, counters, outbox } = this.shared;
    const { pace: { roundMs }, journal: { maySign }, ledger: { ownOrderedMs } } = this.shared;
    const { isMember } = this.shared.seating;
    // One that has left has no units of its own to wait for, however slow the link was.
    const slackMs = Math.max(FORWARD_AFTER_ROUNDS * roundMs, isMember ? this.#slowLinkMs() : 0);
    if (peers.isOnItsWayToQuorum(this.#sentMs)) return;
    // The pool gives its oldest first, so an own unit that is ordered brings all of them nearer.
    const before = (waitMs: number): number =>
      ownOrderedMs <= nowMs - waitMs - slackMs ? nowMs - waitMs - slackMs : -Infinity;
    const payload = pool.overdue(nowMs, {
      firstMs: maySign && isMember ? before(FORWARD_AFTER_MS) : nowMs,
      crossedMs: before(HOLD_MS),
      againAfterMs: FORWARD_AFTER_MS + slackMs,
      limitBytes: peers.windowBytes,
    });
    if (countOf(payload) === 0) return;
    this.#sentMs = nowMs;
    counters.transactionsForwarded += countOf(payload);
    outbox.send("all", { type: "forward", since: log.length, payload: payload.bytes });
  }

  #slowLinkMs(): number {
    const { pool: { front }, counters, peers: { quorumLagMs } } = this.shared;
    const heads = counters.heads + counters.blocksCopied;
    if (front !== this.#oldest.front) this.#oldest = { front, heads, lagMs: 0 };
    this.#oldest.lagMs = Math.max(this.#oldest.lagMs, quorumLagMs);
    return heads - this.#oldest.heads >= LEFT_BEHIND_HEADS
      ? LEFT_BEHIND_LAGS * quorumLagMs
      : Math.min(MAX_SLOW_LINK_MS, FORWARD_AFTER_LAGS * this.#oldest.lagMs);
  }

  #pool(from: number, { payload, positions, since }: Search): void {
    const { committee, log, pool, nowMs } = this.shared;
    pool.add({
      payload,
      positions: log.positionsOf(payload.ids, since).map((at, i) => Math.max(at, positions[i]!)),
      proposers: proposersAmong(
        this.shared,
        [...new Set([...committee.numbers, this.shared.me])].filter((i) => i !== from),
      ),
      floor: log.length,
      forwarder: from,
      forwardable: false,
      nowMs,
    });
  }
}
