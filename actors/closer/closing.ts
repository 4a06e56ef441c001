// With more than f observers no epoch ends, and no observer can safely sign in it again: what it lost
// may survive anywhere, or nowhere. So the epoch is closed without another unit being signed.
//
// Each validator first freezes: it promises, on disk, to order no more in this epoch. Once all have,
// no log grows but by copying a longer one, so the longest is final. A validator closes the epoch when
// all claim one and the same log, which can then only be that one. The usual seal follows.
//
// Which protocol follows is settled with it: 2 if anyone had found so before it froze, and else 1.
//
// It takes f+1 to ask, so liars alone cannot start it. It does trust all N while it runs: with more
// than f disks lost, the bound on faults is spent already.
import { type KeyBox, keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import { NO_BYTES } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { MAX_PAYLOAD_BYTES, rankOf } from "../../protocol/committee.ts";
import { safetyInvariant, unlessInvalid } from "../../protocol/errors.ts";
import { isAfter, openBlock, wireBytesOf } from "../../protocol/log/block.ts";
import { entrylessBodyOf } from "../../protocol/log/entryless.ts";
import { MAX_SEGMENT_BLOCKS } from "../../protocol/log/proof.ts";
import type { ClosingClaim, From, Message } from "../../protocol/wire/messages.ts";
import type { CloserInput } from "./input.ts";

/** A peer that has stopped may come back with another copy of its data. */
const CLAIM_KEPT_MS = 3000;

function blocksOf({ log }: ClosingClaim): number {
  return log?.blocks ?? 0;
}

/** The steps of closing an epoch by agreement. The closer's chart says when. */
export class Closing {
  /** The epoch in which this validator's ordering has come to rest. */
  frozenEpoch: number | undefined;
  box: KeyBox | undefined;
  readonly #claims = new Map<number, { claim: ClosingClaim; atMs: number }>();
  readonly #sentMs = new Map<number, number>();

  constructor(readonly shared: CloserInput) {}

  get isFrozen(): boolean {
    return this.frozenEpoch === this.shared.journal.epoch;
  }

  get asks(): boolean {
    return this.shared.membership.restoration.mayClose && !this.shared.journal.maySign;
  }

  get askers(): number[] {
    const peers = this.shared.membership.expectedPeers.filter((peer) => this.#claimOf(peer)?.asks);
    return this.asks ? [this.shared.me, ...peers] : peers;
  }

  /** Whether so many will never sign in this epoch that it cannot end. */
  get isDue(): boolean {
    const { committee, membership: { restoration }, currentEpoch } = this.shared;
    const { length } = this.askers;
    const without = restoration.without.filter((number) => rankOf(committee, number) >= 0);
    return currentEpoch !== undefined && length > 0 &&
      length + without.length > committee.f;
  }

  get unfrozen(): number[] {
    return this.shared.membership.expectedPeers.filter((peer) => !this.#claimOf(peer)?.frozen);
  }

  /** Whether someone knows of a certificate for blocks that nobody has. */
  get hasLostCertified(): boolean {
    const claims = this.#allClaims();
    const longest = Math.max(...claims.map(blocksOf));
    return claims.some(({ certifiedBlocks }) => certifiedBlocks > longest);
  }

  get isAgreed(): boolean {
    return this.#areAllAlike && !this.shared.log.hasClosed(this.#lastEpoch) &&
      this.#allClaims().every((it) => it.epoch > 0 || it.box);
  }

  announce(): void {
    this.#agreeOnNext();
    if (this.asks || this.isFrozen) {
      this.shared.outbox.send("all", { type: "closing", claim: this.#ownClaim() });
    }
  }

  /** Claims only grow within an epoch, so one that says less is an old one. */
  hear({ from, claim }: From<Message, "closing">): void {
    const { journal, peers } = this.shared;
    if (claim.epoch !== journal.epoch || !peers.spend(from, "requests")) return;
    const known = this.#claimOf(from);
    if (known?.frozen && (!claim.frozen || blocksOf(claim) < blocksOf(known))) return;
    this.#claims.set(from, { claim, atMs: this.shared.nowMs });
    if (this.#areAllFrozen) this.#share(from, blocksOf(claim));
    this.#agreeOnNext();
  }

  copy({ from, blocks }: From<Message, "uncertified">): void {
    const { committee, log, journal, ledger, peers, mail } = this.shared;
    if (!this.#areAllFrozen || !this.shared.membership.expectedPeers.includes(from)) return;
    for (const block of blocks) {
      const { header } = block;
      if (header.height !== log.blocks) continue;
      const follows = header.previous === log.lastHash && header.start === log.length &&
        header.epoch >= journal.epoch && !log.hasClosed(header.epoch) &&
        (!log.last || isAfter(header, log.last));
      const opened = follows &&
        unlessInvalid(() => (entrylessBodyOf(block), openBlock(committee, block)));
      if (!opened) return peers.blame(from);
      ledger.copyUncertified(opened);
    }
    mail.post("ledger", { type: "announce" });
  }

  /** The closing block's body. Setup's is everyone's box, if each gives this validator a good key. */
  async body(): Promise<Uint8Array | undefined> {
    const { committee, bls, me, keyring, membership: { expectedPeers } } = this.shared;
    if (this.#lastEpoch > 0) return NO_BYTES;
    const roster = rosterOf(committee);
    const boxes: KeyBox[] = [];
    for (const dealer of [me, ...expectedPeers].sort((a, b) => a - b)) {
      const box = dealer === me ? this.box : this.#claimOf(dealer)?.box;
      if (box?.dealer !== dealer || !await bls("isKeyBox", roster, box)) return undefined;
      boxes.push(box);
    }
    const votes = await bls("voteOnKeyBoxes", roster, boxes, keyring.recipient);
    return votes.some(({ complaint }) => complaint) ? undefined : encode(keyBoxesCodec, boxes);
  }

  close(body: Uint8Array): void {
    const { log, ledger, logger, mail } = this.shared;
    const epoch = this.#lastEpoch;
    safetyInvariant(this.isAgreed, "an epoch is closed only where all are frozen alike");
    this.#agreeOnNext();
    ledger.closeByAgreement(epoch, body);
    logger("warn", "all validators have agreed to close the epoch", {
      epoch,
      length: log.length,
    });
    mail.post("ledger", { type: "announce" });
  }

  /** The log is ahead of the journal where catch-up passed a seal that nobody has kept. */
  get #lastEpoch(): number {
    return Math.max(this.shared.journal.epoch, this.shared.log.last?.epoch ?? 0);
  }

  get #areAllFrozen(): boolean {
    return this.isFrozen && this.unfrozen.length === 0;
  }

  get #areAllAlike(): boolean {
    if (!this.#areAllFrozen || this.hasLostCertified) return false;
    const root = this.shared.log.checkpoint()?.root;
    return this.#allClaims().every((it) => it.log?.root === root);
  }

  /** It does not wait for equal logs: one that copies the closing block must know this too. */
  #agreeOnNext(): void {
    const { journal, ledger } = this.shared;
    const epoch = this.#lastEpoch;
    if (!this.#areAllFrozen || journal.protocol > 1) return;
    const claims = this.#allClaims();
    if (claims.some(({ log }) => (log?.epoch ?? 0) > epoch)) return;
    ledger.agreeOnNext(epoch, epoch === journal.epoch && claims.some((it) => it.upgrades) ? 2 : 1);
  }

  #claimOf(peer: number): ClosingClaim | undefined {
    const { journal, nowMs, peers } = this.shared;
    const known = this.#claims.get(peer);
    const isFresh = known && nowMs - known.atMs < CLAIM_KEPT_MS + 2 * peers.lagMs(peer);
    return isFresh && known.claim.epoch === journal.epoch ? known.claim : undefined;
  }

  #ownClaim(): ClosingClaim {
    const { journal: { epoch, frozenUpgrades }, log, finality } = this.shared;
    return {
      epoch,
      asks: this.asks,
      frozen: this.isFrozen,
      upgrades: frozenUpgrades,
      log: log.checkpoint(),
      certifiedBlocks: finality.highest?.checkpoint.blocks ?? 0,
      box: epoch === 0 ? this.box : undefined,
    };
  }

  #allClaims(): ClosingClaim[] {
    return [
      this.#ownClaim(),
      ...this.shared.membership.expectedPeers.flatMap((it) => this.#claimOf(it) ?? []),
    ];
  }

  /** Blocks that one validator alone ordered have no certificate, so catch-up cannot bring them. */
  #share(to: number, height: number): void {
    const { log, reader, finality, peers, outbox, nowMs } = this.shared;
    if (height >= log.blocks || height < (finality.reached?.checkpoint.blocks ?? 0)) return;
    if (peers.isOnItsWay(to, this.#sentMs.get(to) ?? -Infinity)) return;
    const end = Math.min(log.blocks, height + MAX_SEGMENT_BLOCKS);
    const blocks = reader.attempt(() => reader.blocks(height, end, MAX_PAYLOAD_BYTES));
    if (!blocks || !peers.serve(to, wireBytesOf(blocks), "repeatedBytes")) return;
    this.#sentMs.set(to, nowMs);
    outbox.send(to, { type: "uncertified", blocks });
  }
}
