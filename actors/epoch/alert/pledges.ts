import type { Hash } from "../../../protocol/bytes.ts";
import { forkerOf } from "../../../protocol/dag/fork.ts";
import { CommittedChain, type Link } from "../../../protocol/dag/pledged_chain.ts";
import { MAX_WANTED } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";

const UNITS_AT_ONCE = 16;

/**
 * The chains of one forker that delivered alerts commit to, as far as they are verified and fetched.
 *
 * Honest units may come to rest on a unit that is admitted here, so every other validator must be
 * able to admit it too, with no help from a liar. That takes the links from the alert's top down to
 * it. They are therefore journaled ahead of the unit, and served like the DAG's own.
 */
export class Commitments {
  readonly #bySender = new Map<number, CommittedChain>();
  /** The last request for each chain. A new one goes out at once, and the same one only on a retry. */
  readonly #asked = new Map<CommittedChain, Hash>();
  readonly #isAdmitted = (hash: Hash): boolean => this.scope.store.dag.get(hash) !== undefined;

  constructor(readonly scope: Scope, readonly forker: number) {}

  /** Whether an alert commits to a round that no honest validator is known to be near. */
  get hasFarChain(): boolean {
    return this.#tops().some(({ sender }) => !this.#bySender.has(sender));
  }

  get needsLinks(): boolean {
    return [...this.#bySender.values()].some((chain) => chain.needs(this.#isAdmitted));
  }

  get needsUnits(): boolean {
    return [...this.#bySender.values()].some((chain) => chain.missing(this.#isAdmitted, 1)[0]);
  }

  /** Starts on each chain whose top is within reach. A liar's may be a billion rounds up. */
  review(): void {
    const { committee, store, provenHeight } = this.scope;
    for (const { sender, top } of this.#tops()) {
      if (this.#bySender.has(sender) || top.round > provenHeight + 1) continue;
      this.#bySender.set(sender, new CommittedChain(committee, this.forker, top));
      store.forks.commit(this.forker, top.round, top.hash);
    }
    this.follow([]);
  }

  /** Walks each chain down, by a peer's links and by those that are kept. */
  follow(links: readonly Link[]): void {
    const { store } = this.scope;
    for (const chain of this.#bySender.values()) {
      this.#followKept(chain);
      for (const link of links) {
        if (!chain.needs(this.#isAdmitted) || !this.#step(chain, link)) continue;
        store.write({ type: "link", link });
        this.#followKept(chain);
      }
    }
  }

  /** An honest sender holds its chain. On a retry anyone may be asked, as the sender may be gone. */
  ask(retry: boolean): void {
    const { node, waiting } = this.scope;
    const sent = new Set<Hash>();
    for (const [sender, chain] of this.#bySender) {
      const link = chain.needs(this.#isAdmitted);
      const hashes = link
        ? [link]
        : chain.missing(this.#isAdmitted, UNITS_AT_ONCE).filter((hash) => !waiting.get(hash));
      const [first] = hashes;
      if (!first || (!retry && (this.#asked.get(chain) === first || sent.has(first)))) continue;
      this.#asked.set(chain, first);
      sent.add(first);
      const peer = retry && node.randomBelow(2) ? node.peers.random()! : sender;
      this.scope.send(
        peer,
        link ? { type: "wantLinks", hash: link, count: MAX_WANTED } : { type: "wantUnits", hashes },
      );
    }
  }

  #followKept(chain: CommittedChain): void {
    for (let hash; (hash = chain.needs(this.#isAdmitted));) {
      const link = this.scope.store.linkOf(hash);
      if (!link || !this.#step(chain, link)) return;
    }
  }

  #step(chain: CommittedChain, link: Link): boolean {
    const below = chain.follow(link);
    if (below) this.scope.store.forks.commit(this.forker, below.round, below.hash);
    return below !== undefined;
  }

  #tops(): { sender: number; top: CommittedChain["top"] }[] {
    return this.scope.store.forks.alerts.flatMap(({ sender, alert: { proof, top } }) =>
      top && forkerOf(proof) === this.forker ? [{ sender, top }] : []
    );
  }
}
