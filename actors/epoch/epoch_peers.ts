import { present } from "../../protocol/errors.ts";
import type { Budget, DataBudget, PeersView, PeerView } from "../link/peers.ts";

/** An epoch's actors know their peers by rank. This is the validator's view of them in those terms. */
export class EpochPeers {
  constructor(
    readonly peers: PeersView,
    readonly numbers: readonly number[],
    readonly randomBelow: (limit: number) => number,
  ) {}

  get quorumLagMs(): number {
    return this.peers.quorumLagMs;
  }

  get room(): number {
    return this.peers.room;
  }

  get windowBytes(): number {
    return this.peers.windowBytes;
  }

  numberOf(rank: number): number {
    return present(this.numbers[rank], "a rank is a member's");
  }

  /** Whether one that is up sits this epoch out, and so waits for its end. */
  isAnyObserving(epoch: number): boolean {
    return this.#others.some((peer) => peer.claims.signsFrom > epoch && this.peers.isUp(peer));
  }

  isActive(rank: number, epoch: number): boolean {
    return this.peers.isActive(this.numberOf(rank), epoch);
  }

  /** One of those that are up or, if none is, of all. There is none in a committee of one. */
  random(): number | undefined {
    const all = this.#others;
    const up = all.filter((peer) => this.peers.isUp(peer));
    const among = up.length > 0 ? up : all;
    const peer = among[this.randomBelow(Math.max(1, among.length))];
    return peer && this.numbers.indexOf(peer.index);
  }

  lagMs(rank: number): number {
    return this.peers.lagMs(this.numberOf(rank));
  }

  isOnItsWay(rank: number, sentMs: number): boolean {
    return this.peers.isOnItsWay(this.numberOf(rank), sentMs);
  }

  spend(rank: number, budget: Budget): boolean {
    return this.peers.spend(this.numberOf(rank), budget);
  }

  serve(rank: number, bytes: number, budget: DataBudget): boolean {
    return this.peers.serve(this.numberOf(rank), bytes, budget);
  }

  blame(rank: number): void {
    this.peers.blame(this.numberOf(rank));
  }

  get #others(): PeerView[] {
    return this.numbers.flatMap((number) => this.peers.get(number) ?? []);
  }
}
