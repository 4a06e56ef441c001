import type { CatchUpInput } from "./input.ts";

const MAX_WAIT_MS = 30_000;

interface Rating {
  /** Blocks for each millisecond. */
  readonly speed: number;
  readonly tookMs: number;
  readonly atMs: number;
}

/** Whom catch-up asks for blocks, and how long it waits. */
export class Sources {
  /** Each peer's last answer. */
  readonly #ratings = new Map<number, Rating>();
  /** Requests whose answers have not ended, even if the wait for them has. */
  readonly #open = new Map<number, { askedMs: number; blocks: number }>();

  constructor(readonly shared: CatchUpInput) {}

  /** It follows the fastest peer's answers, so that a liar who trickles cannot stretch it. */
  get waitMs(): number {
    const { pace: { patienceMs }, peers } = this.shared;
    const [best] = [...this.#ratings.values()].sort((a, b) => b.speed - a.speed);
    const usualMs = Math.max(best?.speed ? best.tookMs : 0, peers.quorumLagMs);
    return Math.min(MAX_WAIT_MS, 1000 + 4 * patienceMs + 3 * usualMs);
  }

  /**
   * The fastest peer that claims a longer log; an untried one counts as the fastest. One that lies,
   * stalls or trickles falls behind. Ratings expire, or one lost answer from each honest peer would
   * leave a trickling liar first for good.
   */
  choose(): number | undefined {
    const { shared } = this;
    const ratings = this.#ratings;
    const reachable = shared.peers.reachable();
    for (const [peer, { atMs, tookMs }] of ratings) {
      // Whoever cost a long wait is left alone for as much longer.
      const keptMs = shared.committee.size * Math.max(this.waitMs, tookMs);
      if (shared.nowMs - atMs > keptMs) ratings.delete(peer);
    }
    if (reachable.every((peer) => ratings.get(peer)?.speed === 0)) ratings.clear();
    const scoreOf = (peer: number): number =>
      ratings.get(peer)?.speed ??
        (shared.peers.get(peer)!.claims.length > shared.log.length ? 1e9 : 1e-9);
    const start = shared.randomBelow(Math.max(1, reachable.length));
    return [...reachable.slice(start), ...reachable.slice(0, start)]
      .sort((a, b) => scoreOf(b) - scoreOf(a))[0];
  }

  ask(peer: number): void {
    const { nowMs, log, outbox, downloads } = this.shared;
    this.#open.set(peer, { askedMs: nowMs, blocks: 0 });
    outbox.send(peer, { type: "wantBlocks", height: log.blocks, single: false });
    downloads.begin(peer);
  }

  /** Counts a segment, with the blocks of it that were new. */
  credit(peer: number, blocks: number, isLast: boolean): void {
    const request = this.#open.get(peer);
    if (!request) return;
    request.blocks += blocks;
    this.rate(peer);
    if (isLast) this.#open.delete(peer);
  }

  /** Rates a peer by what has come of its open request so far. */
  rate(peer: number): void {
    const { nowMs } = this.shared;
    const request = this.#open.get(peer);
    if (!request) return;
    const tookMs = nowMs - request.askedMs;
    this.#ratings.set(peer, { speed: request.blocks / (1 + tookMs), tookMs, atMs: nowMs });
  }
}
