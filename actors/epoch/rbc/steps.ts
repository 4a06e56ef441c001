import {
  commitHash,
  type Delivery,
  type Instance,
  instanceName,
} from "../../../protocol/broadcast/instance.ts";
import {
  checkShard,
  reconstruct,
  type Shard,
  shardsOf,
} from "../../../protocol/broadcast/shards.ts";
import { type Commit, Tally } from "../../../protocol/broadcast/tally.ts";
import { type Hash, range } from "../../../protocol/bytes.ts";
import { present, safetyInvariant } from "../../../protocol/errors.ts";
import { isSignedBy } from "../../../protocol/signing.ts";
import type { BroadcastStep, From } from "../../../protocol/wire/messages.ts";
import type { Addressee } from "../../link/outbox.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import type { RbcInput } from "./input.ts";
import { type BroadcastValue, maxValueBytes, openValue } from "./value.ts";

/** Checks, journals and sends the messages of one RBC instance. Its chart says when. */
export class RbcSteps {
  readonly tally: Tally;
  /** The sender's first well-formed proposal. */
  proposal: Shard | undefined;
  /** At the sender, the value and all its shards. */
  #own: { value: Uint8Array; shards: readonly Shard[] } | undefined;
  /** The root that the value was reconstructed under. */
  #valueRoot: Hash | undefined;
  readonly #me: number;
  /** When each peer was last sent a shard. */
  readonly #sentMs = new Map<Addressee, number>();

  constructor(readonly shared: RbcInput, readonly instance: Instance) {
    this.#me = shared.me;
    this.tally = new Tally(shared.committee);
    // After a restart it stands by what it sent before.
    const { prevote, commit } = shared.store.sentSteps.get(instanceName(instance)) ?? {};
    if (prevote) this.tally.prevotes.add(this.#me, this.proposal = prevote);
    if (commit) this.#countCommit(commit);
  }

  get hasPrevoted(): boolean {
    return this.tally.prevotes.byValidator.has(this.#me);
  }

  get hasCommitted(): boolean {
    return this.tally.commits.byValidator.has(this.#me);
  }

  /** A quorum's commits, if they are for the value that is at hand. */
  get delivery(): Delivery | undefined {
    const { delivery } = this.tally;
    return delivery?.root === this.#valueRoot ? delivery : undefined;
  }

  propose(value: Uint8Array): void {
    if (this.#own) return;
    const shards = shardsOf(this.shared.committee, value);
    this.#own = { value, shards };
    this.proposal ??= shards[this.#me];
    shards.forEach((shard, to) => this.#send(to, { type: "propose", shard }));
  }

  receiveProposal({ from, shard }: From<BroadcastStep, "propose">): void {
    if (this.proposal) return;
    this.proposal = from === this.instance.sender ? this.#check(shard, this.#me) : undefined;
    if (!this.proposal) this.shared.peers.blame(from);
  }

  receivePrevote({ from, shard }: From<BroadcastStep, "prevote">): void {
    if (this.tally.prevotes.byValidator.has(from) || this.tally.prevotedByQuorum) return;
    const checked = this.#check(shard, from);
    if (checked) this.tally.prevotes.add(from, checked);
    else this.shared.peers.blame(from);
  }

  receiveCommit({ from, root, signature }: From<BroadcastStep, "commit">): void {
    if (this.tally.commits.byValidator.has(from) || this.tally.delivery) return;
    if (isSignedBy(this.shared.committee, this.#commitHash(root), { signer: from, signature })) {
      this.tally.commits.add(from, { root, signature });
    } else this.shared.peers.blame(from);
  }

  prevote(): void {
    const shard = present(this.proposal, "only a proposal is prevoted");
    this.shared.store.bindPrevote(this.instance, shard);
    this.tally.prevotes.add(this.#me, shard);
    this.#send("all", { type: "prevote", shard });
  }

  commit(): void {
    const root = this.tally.committedByHonest ?? this.tally.prevotedByQuorum;
    safetyInvariant(root, "a commit needs a quorum of prevotes or f+1 commits");
    this.shared.store.bindCommit(this.instance, root);
    this.#send("all", { type: "commit", ...this.#countCommit(root) });
  }

  /** `undefined` if the shards were no code, or their value is invalid. */
  reconstruct(): BroadcastValue | undefined {
    const root = this.#valueRoot = present(this.tally.decodable, "there are enough shards");
    if (this.#own && this.#own.shards[0]!.root === root) {
      return openValue(this.shared, this.instance, this.#own.value, "own");
    }
    const value = reconstruct(this.shared.committee, root, this.tally.prevotes.of(root));
    return value && openValue(this.shared, this.instance, value, "peer");
  }

  askForSteps(): void {
    this.#send("all", {
      type: "wantSteps",
      proposed: this.proposal !== undefined,
      // With a quorum's it takes no more.
      prevoters: this.tally.prevotedByQuorum
        ? range(this.shared.committee.size)
        : [...this.tally.prevotes.byValidator.keys()],
      committers: [...this.tally.commits.byValidator.keys()],
    });
  }

  /** Sends again whatever the peer lacks of this validator's. */
  resend({ from, proposed, prevoters, committers }: From<BroadcastStep, "wantSteps">): void {
    const proposal = proposed ? undefined : this.#own?.shards[from];
    const prevote = prevoters.includes(this.#me)
      ? undefined
      : this.tally.prevotes.byValidator.get(this.#me);
    const commit = committers.includes(this.#me)
      ? undefined
      : this.tally.commits.byValidator.get(this.#me);
    const bytes = 256 + (proposal?.bytes.length ?? 0) + (prevote?.bytes.length ?? 0);
    const { peers } = this.shared;
    const sentMs = Math.max(
      ...[from, "all" as const].map((to) => this.#sentMs.get(to) ?? -Infinity),
    );
    if (bytes >= BULK_BYTES && peers.isOnItsWay(from, sentMs)) return;
    if (!peers.serve(from, bytes, "repeatedBytes")) return;
    if (proposal) this.#send(from, { type: "propose", shard: proposal });
    if (prevote) this.#send(from, { type: "prevote", shard: prevote });
    if (commit) this.#send(from, { type: "commit", ...commit });
  }

  #countCommit(root: Hash): Commit {
    const signature = this.shared.signer.sign(this.#commitHash(root));
    this.tally.commits.add(this.#me, { root, signature });
    return { root, signature };
  }

  #commitHash(root: Hash): Hash {
    return commitHash(this.shared.committee, this.shared.epoch, this.instance, root);
  }

  #check(shard: Shard, index: number): Shard | undefined {
    return checkShard(
      this.shared.committee,
      shard,
      index,
      maxValueBytes(this.shared.committee, this.instance),
    );
  }

  #send(to: Addressee, step: BroadcastStep): void {
    if ("shard" in step) this.#sentMs.set(to, this.shared.nowMs);
    this.shared.send(to, { type: "broadcast", instance: this.instance, step });
  }
}
