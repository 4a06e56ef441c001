import { commitHash, type Instance, instanceName } from "../../../protocol/broadcast/instance.ts";
import {
  checkShard,
  reconstruct,
  type Shard,
  shardsOf,
} from "../../../protocol/broadcast/shards.ts";
import { Tally } from "../../../protocol/broadcast/tally.ts";
import { type Hash, range } from "../../../protocol/bytes.ts";
import { isSignedBy } from "../../../protocol/signing.ts";
import type { BroadcastStep, From } from "../../../protocol/wire/messages.ts";
import type { Recipient } from "../../link/outbox.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import type { Scope } from "../state.ts";
import { type Cargo, maxCargoBytes, openCargo } from "./value.ts";

/** Checks, journals and sends the messages of one RBC instance. Its chart says when. */
export class RbcSteps {
  readonly tally: Tally;
  /** The sender's first well-formed proposal. */
  proposal: Shard | undefined;
  /** At the sender, the value and all its shards. */
  #own: { value: Uint8Array; shards: readonly Shard[] } | undefined;
  readonly #me: number;
  /** When each peer was last sent a shard. */
  readonly #sentMs = new Map<Recipient, number>();

  constructor(readonly scope: Scope, readonly instance: Instance) {
    this.#me = scope.node.me;
    this.tally = new Tally(scope.committee);
    // After a restart it stands by what it sent before.
    const { prevote, commit } = scope.store.promises.get(instanceName(instance)) ?? {};
    if (prevote) this.tally.prevotes.add(this.#me, this.proposal = prevote);
    if (commit) this.#countCommit(commit);
  }

  get hasPrevoted(): boolean {
    return this.tally.prevotes.byValidator.has(this.#me);
  }

  get hasCommitted(): boolean {
    return this.tally.commits.byValidator.has(this.#me);
  }

  propose(value: Uint8Array): void {
    if (this.#own) return;
    const shards = shardsOf(this.scope.committee, value);
    this.#own = { value, shards };
    this.proposal ??= shards[this.#me];
    shards.forEach((shard, to) => this.#send(to, { type: "propose", shard }));
  }

  receiveProposal({ from, shard }: From<BroadcastStep, "propose">): void {
    if (this.proposal) return;
    this.proposal = from === this.instance.sender ? this.#check(shard, this.#me) : undefined;
    if (!this.proposal) this.scope.node.peers.blame(from);
  }

  receivePrevote({ from, shard }: From<BroadcastStep, "prevote">): void {
    if (this.tally.prevotes.byValidator.has(from) || this.tally.prevotedByQuorum) return;
    const checked = this.#check(shard, from);
    if (checked) this.tally.prevotes.add(from, checked);
    else this.scope.node.peers.blame(from);
  }

  receiveCommit({ from, root, signature }: From<BroadcastStep, "commit">): void {
    if (this.tally.commits.byValidator.has(from) || this.tally.delivery) return;
    if (isSignedBy(this.scope.committee, this.#commitHash(root), { signer: from, signature })) {
      this.tally.commits.add(from, { root, signature });
    } else this.scope.node.peers.blame(from);
  }

  prevote(): void {
    const shard = this.proposal!;
    this.scope.store.write({ type: "prevote", instance: this.instance, shard }, true);
    this.tally.prevotes.add(this.#me, shard);
    this.#send("all", { type: "prevote", shard });
  }

  commit(): void {
    const root = (this.tally.committedByHonest ?? this.tally.prevotedByQuorum)!;
    this.scope.store.write({ type: "commit", instance: this.instance, root }, true);
    this.#countCommit(root);
    this.#send("all", { type: "commit", ...this.tally.commits.byValidator.get(this.#me)! });
  }

  /** `undefined` if the shards were no code, or their value is invalid. */
  reconstruct(): Cargo | undefined {
    const root = this.tally.decodable!;
    if (this.#own && this.#own.shards[0]!.root === root) {
      return openCargo(this.scope, this.instance, this.#own.value, true);
    }
    const value = reconstruct(this.scope.committee, root, this.tally.prevotes.of(root));
    return value && openCargo(this.scope, this.instance, value, false);
  }

  nudge(): void {
    this.#send("all", {
      type: "nudge",
      proposed: this.proposal !== undefined,
      // With a quorum's it takes no more.
      prevoters: this.tally.prevotedByQuorum
        ? range(this.scope.committee.size)
        : [...this.tally.prevotes.byValidator.keys()],
      committers: [...this.tally.commits.byValidator.keys()],
    });
  }

  /** Sends again whatever the peer lacks of this validator's. */
  answerNudge({ from, proposed, prevoters, committers }: From<BroadcastStep, "nudge">): void {
    const proposal = proposed ? undefined : this.#own?.shards[from];
    const prevote = prevoters.includes(this.#me)
      ? undefined
      : this.tally.prevotes.byValidator.get(this.#me);
    const commit = committers.includes(this.#me)
      ? undefined
      : this.tally.commits.byValidator.get(this.#me);
    const bytes = 256 + (proposal?.bytes.length ?? 0) + (prevote?.bytes.length ?? 0);
    const { peers } = this.scope.node;
    const sentMs = Math.max(
      ...[from, "all" as const].map((to) => this.#sentMs.get(to) ?? -Infinity),
    );
    if (bytes >= BULK_BYTES && peers.isOnItsWay(from, sentMs)) return;
    if (!peers.serve(from, bytes, true)) return;
    if (proposal) this.#send(from, { type: "propose", shard: proposal });
    if (prevote) this.#send(from, { type: "prevote", shard: prevote });
    if (commit) this.#send(from, { type: "commit", ...commit });
  }

  #countCommit(root: Hash): void {
    const signature = this.scope.node.signer.sign(this.#commitHash(root));
    this.tally.commits.add(this.#me, { root, signature });
  }

  #commitHash(root: Hash): Hash {
    return commitHash(this.scope.committee, this.scope.epoch, this.instance, root);
  }

  #check(shard: Shard, index: number): Shard | undefined {
    return checkShard(this.scope.committee, shard, index, maxCargoBytes(this.instance));
  }

  #send(to: Recipient, step: BroadcastStep): void {
    if ("shard" in step) this.#sentMs.set(to, this.scope.node.nowMs);
    this.scope.send(to, { type: "broadcast", instance: this.instance, step });
  }
}
