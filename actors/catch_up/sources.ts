import type { CatchUpInput } from "./input.ts";

const MAX_WAIT_MS = 30_000;
const MAX_AT_ONCE = 4;
/** Were all open answers to share one narrow link, they should still be through in this time. */
const SHARED_LINK_MS = 6000;

/** How a peer's last answer went. */
export interface Rating {
  readonly bytes: number;
  readonly tookMs: number;
  /** How many answers were on their way when it ended, this one included. */
  readonly atOnce: number;
  readonly atMs: number;
  /** The answer was given up, and has not ended. */
  readonly isLate: boolean;
}

function speedOf({ bytes, tookMs }: Rating): number {
  return bytes / (1 + tookMs);
}

/** Whom catch-up asks for blocks, how many of them at once, and how long it waits. */
export class Sources {
  readonly #ratings = new Map<number, Rating>();

  constructor(readonly shared: CatchUpInput) {}

  /** It follows the fastest peer's answers, so that a liar who trickles cannot stretch it. */
  get waitMs(): number {
    const { pace: { patienceMs }, peers } = this.shared;
    const usualMs = Math.max(this.#best?.tookMs ?? 0, peers.quorumLagMs);
    return Math.min(MAX_WAIT_MS, 1000 + 4 * patienceMs + 3 * usualMs);
  }

  /** One, until an answer has shown what the link carries. */
  get atOnce(): number {
    const best = this.#best;
    const fitting = best ? Math.floor(SHARED_LINK_MS * best.atOnce / (1 + best.tookMs)) : 1;
    return Math.max(1, Math.min(MAX_AT_ONCE, fitting));
  }

  /**
   * The peers worth asking, fastest first. An untried one that claims a longer log counts as the
   * fastest, and one that lies, stalls or trickles falls behind. Ratings expire, or one lost answer
   * from each honest peer would leave a trickling liar first for good.
   */
  ranked(): number[] {
    const { committee, peers, log, nowMs, randomBelow } = this.shared;
    const [ratings, reachable, { waitMs }] = [this.#ratings, peers.reachable(), this];
    for (const [peer, { atMs, tookMs }] of ratings) {
      // Whoever cost a long wait is left alone for as much longer.
      if (nowMs - atMs > committee.size * Math.max(waitMs, tookMs)) ratings.delete(peer);
    }
    if (reachable.every((peer) => ratings.get(peer)?.bytes === 0)) ratings.clear();
    const scoreOf = (peer: number): number => {
      const rating = ratings.get(peer);
      if (rating) return speedOf(rating);
      return (peers.get(peer)?.claims.length ?? 0) > log.length ? Infinity : Number.MIN_VALUE;
    };
    const start = randomBelow(Math.max(1, reachable.length));
    const all = [...reachable.slice(start), ...reachable.slice(0, start)]
      .sort((a, b) => Math.sign(scoreOf(b) - scoreOf(a)) || 0);
    const isSound = (peer: number): boolean =>
      scoreOf(peer) > Number.MIN_VALUE && !ratings.get(peer)?.isLate;
    const sound = all.filter(isSound);
    return sound.length > 0 ? sound : all.slice(0, 1);
  }

  rate(peer: number, rating: Rating): void {
    this.#ratings.set(peer, rating);
  }

  get #best(): Rating | undefined {
    let best: Rating | undefined;
    for (const rating of this.#ratings.values()) {
      if (speedOf(rating) > (best ? speedOf(best) : 0)) best = rating;
    }
    return best;
  }
}
