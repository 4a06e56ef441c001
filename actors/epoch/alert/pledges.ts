import type { Hash } from "../../../protocol/bytes.ts";
import { forkerOf } from "../../../protocol/dag/fork.ts";
import { type ChainLink, PledgedChain } from "../../../protocol/dag/pledged_chain.ts";
import { MAX_WANTED } from "../../../protocol/wire/messages.ts";
import type { AlertInput } from "./input.ts";

const UNITS_AT_ONCE = 16;

/**
 * The chains of one forker that delivered alerts pledge, as far as they are verified and fetched.
 *
 * Honest units may come to rest on a unit that is admitted here, so every other validator must be
 * able to admit it too, with no help from a liar. That takes the links from the alert's top down to
 * it. They are therefore journaled ahead of the unit, and served like the DAG's own.
 */
export class Pledges {
  readonly #bySender = new Map<number, PledgedChain>();
  /** The last request for each chain. A new one goes out at once, and the same one only on a retry. */
  readonly #asked = new Map<PledgedChain, Hash>();
  readonly #isAdmitted = (hash: Hash): boolean => this.shared.store.dag.get(hash) !== undefined;

  constructor(readonly shared: AlertInput, readonly forker: number) {}

  /** Whether an alert pledges a round that no honest validator is known to be near. */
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
    const { committee, store, supplier: { provenHeight } } = this.shared;
    for (const { sender, top } of this.#tops()) {
      if (this.#bySender.has(sender) || top.round > provenHeight + 1) continue;
      this.#bySender.set(sender, new PledgedChain(committee, this.forker, top));
      store.pledge(this.forker, top);
    }
    this.follow([]);
  }

  /** Walks each chain down, by a peer's links and by those that are kept. */
  follow(links: readonly ChainLink[]): void {
    const { store } = this.shared;
    for (const chain of this.#bySender.values()) {
      this.#followKept(chain);
      for (const link of links) {
        if (!chain.needs(this.#isAdmitted) || !this.#step(chain, link)) continue;
        store.noteLink(link);
        this.#followKept(chain);
      }
    }
  }

  /** An honest sender holds its chain. On a retry anyone may be asked, as the sender may be gone. */
  ask(retry: boolean): void {
    const { peers, randomBelow, waiting } = this.shared;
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
      const peer = retry && randomBelow(2) ? peers.random()! : sender;
      this.shared.send(
        peer,
        link ? { type: "wantLinks", hash: link, count: MAX_WANTED } : { type: "wantUnits", hashes },
      );
    }
  }

  #followKept(chain: PledgedChain): void {
    for (let hash; (hash = chain.needs(this.#isAdmitted));) {
      const link = this.shared.store.linkOf(hash);
      if (!link || !this.#step(chain, link)) return;
    }
  }

  #step(chain: PledgedChain, link: ChainLink): boolean {
    const below = chain.follow(link);
    if (below) this.shared.store.pledge(this.forker, below);
    return below !== undefined;
  }

  #tops(): { sender: number; top: PledgedChain["top"] }[] {
    return this.shared.store.forks.alerts.flatMap(({ sender, alert: { proof, top } }) =>
      top && forkerOf(proof) === this.forker ? [{ sender, top }] : []
    );
  }
}
