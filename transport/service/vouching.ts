import { type LogHolder, Refusal } from "../../actors/api.ts";
import { TokenBucket } from "../../actors/runtime/token_bucket.ts";
import type { Hash } from "../../protocol/bytes.ts";
import { idPath } from "../../protocol/log/id_tree.ts";
import { systemClock } from "../memory/web_ports.ts";
import { type Answer, VOUCH_MS, type VouchQuery } from "./messages.ts";

export const MAX_OPEN_QUESTIONS = 1024;
/** Each costs a signature. */
const QUESTIONS = { perSecond: 2000, burst: 2000 };

/** Answers `vouch` within its limits, for a validator or a follower. */
export class Vouching {
  readonly #budget = new TokenBucket(systemClock, QUESTIONS);
  readonly #open = new Set<AbortController>();

  constructor(readonly holder: LogHolder) {}

  /**
   * `vouch` gets the named validator's answer. A transaction that is found needs none. Its proof hashes a
   * block's ids, so that is left for the caller to make, as a read.
   */
  async answer(
    { id }: VouchQuery,
    vouch: (signal: AbortSignal) => Promise<Answer>,
  ): Promise<Answer | (() => Answer)> {
    if (this.#open.size >= MAX_OPEN_QUESTIONS || !this.#budget.take()) {
      throw new Refusal("rate-limited", "too many ask for the log's length");
    }
    const found = this.#found(id);
    if (found) return found;
    const wait = new AbortController();
    const timer = setTimeout(() => {
      const { reason = "what it has seen is not final yet" } = this.holder.status();
      wait.abort(new Refusal("unavailable", `it cannot vouch now: ${reason}`));
    }, VOUCH_MS);
    this.#open.add(wait);
    try {
      const answer = await vouch(wait.signal);
      // A voucher says that the id is missing, so it must not leave if that has come meanwhile.
      return this.#found(id) ?? answer;
    } finally {
      clearTimeout(timer);
      this.#open.delete(wait);
    }
  }

  close(): void {
    for (const wait of this.#open) wait.abort(new Refusal("unavailable", "it is stopping"));
  }

  /** From a receipt, since the window's ids outlast pruning. */
  #found(id: Hash | undefined): (() => Answer) | undefined {
    const { holder } = this;
    const position = id === undefined ? undefined : holder.find(id);
    if (id === undefined || position === undefined || position >= holder.certified) return;
    return (): Answer => {
      const { header, ids, anchor } = holder.receipt(position);
      const groups = idPath(holder.committee.crypto, ids, position - header.start);
      return { type: "found", proof: { position, id, groups, header, anchor } };
    };
  }
}
