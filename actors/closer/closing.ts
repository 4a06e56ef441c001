// With more than f observers no epoch ends, and no observer can safely sign in it again: what it lost
// may survive anywhere, or nowhere. So the epoch is closed without another unit being signed.
//
// Each validator first freezes: it promises, on disk, to order no more in this epoch. Once all have,
// no log grows but by copying a longer one, so the longest is final. A validator closes the epoch when
// all claim one and the same log, which can then only be that one. The usual seal follows.
//
// It takes f+1 to ask, so liars alone cannot start it. It does trust all N while it runs: with more
// than f disks lost, the bound on faults is spent already.
import { derive } from "../../protocol/beacon/curve.ts";
import { type KeyBox, keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import { NO_BYTES } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { MAX_PAYLOAD_BYTES } from "../../protocol/committee.ts";
import { invariant, unlessInvalid } from "../../protocol/errors.ts";
import { type Block, isAfter, openBlock } from "../../protocol/log/block.ts";
import { MAX_SEGMENT_BLOCKS } from "../../protocol/log/proof.ts";
import type { ClosingClaim, From, Message } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import { readLog } from "../ledger/read_log.ts";
import { recipientOf } from "../member/keyring.ts";
import type { Node } from "../validator/state.ts";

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

  constructor(readonly node: Node) {}

  get isFrozen(): boolean {
    return this.frozenEpoch === this.node.journal.epoch;
  }

  get asks(): boolean {
    return this.node.restoration.mayClose && !this.node.maySign;
  }

  get askers(): number[] {
    const peers = this.node.expectedPeers.filter((peer) => this.#claimOf(peer)?.asks);
    return this.asks ? [this.node.me, ...peers] : peers;
  }

  /** Whether so many will never sign in this epoch that it cannot end. */
  get isDue(): boolean {
    const { committee, restoration, scope } = this.node;
    const { length } = this.askers;
    return scope !== undefined && length > 0 && length + restoration.without.length > committee.f;
  }

  get unfrozen(): number[] {
    return this.node.expectedPeers.filter((peer) => !this.#claimOf(peer)?.frozen);
  }

  /** Whether someone knows of a certificate for blocks that nobody has. */
  get hasLostCertified(): boolean {
    const claims = this.#allClaims();
    const longest = Math.max(...claims.map(blocksOf));
    return claims.some(({ certifiedBlocks }) => certifiedBlocks > longest);
  }

  get isAgreed(): boolean {
    const { log } = this.node;
    if (!this.#areAllFrozen || log.hasClosed(this.#lastEpoch) || this.hasLostCertified) {
      return false;
    }
    const root = log.checkpoint()?.root;
    return this.#allClaims().every((it) => it.log?.root === root && (it.epoch > 0 || it.box));
  }

  announce(): void {
    if (this.asks || this.isFrozen) {
      this.node.outbox.send("all", { type: "closing", claim: this.#ownClaim() });
    }
  }

  /** Claims only grow within an epoch, so one that says less is an old one. */
  hear({ from, claim }: From<Message, "closing">): void {
    const { journal, peers } = this.node;
    if (claim.epoch !== journal.epoch || !peers.spend(from, "requests")) return;
    const known = this.#claimOf(from);
    if (known?.frozen && (!claim.frozen || blocksOf(claim) < blocksOf(known))) return;
    this.#claims.set(from, { claim, atMs: this.node.nowMs });
    if (this.#areAllFrozen) this.#share(from, blocksOf(claim));
  }

  copy({ from, blocks }: From<Message, "uncertified">): void {
    const { committee, log, journal, peers, mail } = this.node;
    if (!this.#areAllFrozen || !this.node.expectedPeers.includes(from)) return;
    for (const block of blocks) {
      const { header } = block;
      if (header.height !== log.blocks) continue;
      const follows = header.previous === log.lastHash && header.start === log.length &&
        header.epoch >= journal.epoch && !log.hasClosed(header.epoch) &&
        (!log.last || isAfter(header, log.last));
      const opened = follows && unlessInvalid(() => openBlock(committee, block));
      if (!opened) return peers.blame(from);
      log.copy(opened);
    }
    mail.post("ledger", { type: "announce" });
  }

  /** From the secret key, so that a restart deals the same box. */
  dealBox(): Promise<KeyBox> {
    const { committee, keys, ports, me } = this.node;
    const seed = derive("closing-key-box", keys.signingKey, committee.hashBytes);
    return ports.bls("dealKeyBox", rosterOf(committee), me, seed);
  }

  /** The closing block's body. Setup's is everyone's box, if each gives this validator a good key. */
  async body(): Promise<Uint8Array | undefined> {
    const { committee, ports, me, expectedPeers } = this.node;
    if (this.#lastEpoch > 0) return NO_BYTES;
    const roster = rosterOf(committee);
    const boxes: KeyBox[] = [];
    for (const dealer of [me, ...expectedPeers].sort((a, b) => a - b)) {
      const box = dealer === me ? this.box : this.#claimOf(dealer)?.box;
      if (box?.dealer !== dealer || !await ports.bls("isKeyBox", roster, box)) return undefined;
      boxes.push(box);
    }
    const votes = await ports.bls("voteOnKeyBoxes", roster, boxes, recipientOf(this.node));
    return votes.some(({ complaint }) => complaint) ? undefined : encode(keyBoxesCodec, boxes);
  }

  close(body: Uint8Array): void {
    const { log, journal: { isFrozen }, ports, mail } = this.node;
    const epoch = this.#lastEpoch;
    invariant(isFrozen && this.isAgreed, "an epoch is closed only where all are frozen alike");
    const round = log.last?.epoch === epoch ? log.last.round + 1 : 0;
    log.closeEpoch({ epoch, round, place: 0 }, body);
    ports.logger("warn", "all validators have agreed to close the epoch", {
      epoch,
      length: log.length,
    });
    mail.post("ledger", { type: "announce" });
  }

  /** The log is ahead of the journal where catch-up passed a seal that nobody has kept. */
  get #lastEpoch(): number {
    return Math.max(this.node.journal.epoch, this.node.log.last?.epoch ?? 0);
  }

  get #areAllFrozen(): boolean {
    return this.isFrozen && this.unfrozen.length === 0;
  }

  #claimOf(peer: number): ClosingClaim | undefined {
    const { journal, nowMs, peers } = this.node;
    const known = this.#claims.get(peer);
    const isFresh = known && nowMs - known.atMs < CLAIM_KEPT_MS + 2 * peers.lagMs(peer);
    return isFresh && known.claim.epoch === journal.epoch ? known.claim : undefined;
  }

  #ownClaim(): ClosingClaim {
    const { journal: { epoch }, log, finality } = this.node;
    return {
      epoch,
      asks: this.asks,
      frozen: this.isFrozen,
      log: log.checkpoint(),
      certifiedBlocks: finality.highest?.checkpoint.blocks ?? 0,
      box: epoch === 0 ? this.box : undefined,
    };
  }

  #allClaims(): ClosingClaim[] {
    return [this.#ownClaim(), ...this.node.expectedPeers.flatMap((it) => this.#claimOf(it) ?? [])];
  }

  /** Blocks that one validator alone ordered have no certificate, so catch-up cannot bring them. */
  #share(to: number, height: number): void {
    const { node } = this;
    const { log, reader, finality, peers, outbox } = node;
    if (height >= log.blocks || height < (finality.reached?.checkpoint.blocks ?? 0)) return;
    if (peers.isOnItsWay(to, this.#sentMs.get(to) ?? -Infinity)) return;
    const blocks: Block[] = [];
    let bytes = 0;
    try {
      readLog(node, () => {
        for (const row of log.index.rowsFrom(height)) {
          const isFull = bytes + row.size > MAX_PAYLOAD_BYTES ||
            blocks.length === MAX_SEGMENT_BLOCKS;
          const block = isFull && bytes > 0 ? undefined : reader.block(row);
          if (!block) return;
          blocks.push(block);
          bytes += row.size;
        }
      });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
    if (blocks.length === 0 || !peers.serve(to, bytes, true)) return;
    this.#sentMs.set(to, node.nowMs);
    outbox.send(to, { type: "uncertified", blocks });
  }
}
