// Copies the log from several peers at once. Each is asked for the lowest range of heights that is
// neither here nor on its way, so their uplinks add up, and one's answer fills the link while the
// request to another is still travelling. Nothing is asked for twice unless a peer fails to send it.
import { KiB, MiB } from "../../protocol/bytes.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { type OpenBlock, wireBytesOf } from "../../protocol/log/block.ts";
import { verifySegment } from "../../protocol/log/proof.ts";
import { protocolAfter } from "../../protocol/term.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { firstGap, type HeightRange, HELD_BYTES, HeldBlocks } from "./held_blocks.ts";
import type { CatchUpInput } from "./input.ts";
import { Sources } from "./sources.ts";

/** What a range should hold at least, and at most. A peer cuts its answer to fit the link. */
const [MIN_RANGE_BYTES, MAX_RANGE_BYTES] = [128 * KiB, 3 * MiB];
/** As fast as a link's window grows. */
const GROWTH = 8;

type SegmentEvent = From<Message, "segment">;

interface RangeRequest {
  /** What has yet to come of it. */
  height: number;
  readonly end: number;
  readonly askedMs: number;
  bytes: number;
  /** Its range is free for others. A late answer is still as good as a quick one. */
  isGivenUp: boolean;
}

/** The blocks, or none if the segment proves nothing. */
export function verifiedBlocks(shared: CatchUpInput, { segment, from }: SegmentEvent): OpenBlock[] {
  // Its signatures may be good, but its blocks are no part of the log.
  if (shared.finality.isGivenUp(segment.anchor.certificate.checkpoint)) return [];
  const blocks = unlessInvalid(() => verifySegment(shared.committee, segment));
  if (!blocks) shared.peers.blame(from);
  return blocks ?? [];
}

/** By what it claims. */
export function holds({ segment: { blocks } }: SegmentEvent, height: number): boolean {
  return blocks[height - (blocks[0]?.header.height ?? 0)] !== undefined;
}

export class Copier {
  readonly sources: Sources;
  readonly #held = new HeldBlocks();
  /** At most one for each peer. */
  readonly #requests = new Map<number, RangeRequest>();
  /** The mean size of the blocks in the last segment, which turns bytes into heights. */
  #blockBytes: number | undefined;
  /** How much to ask of each peer, by what its answers have held. */
  readonly #rangeBytes = new Map<number, number>();
  /** When the latest request that has brought blocks, and has ended, was made. */
  #answeredAskedMs = -Infinity;

  constructor(readonly shared: CatchUpInput) {
    this.sources = new Sources(shared);
  }

  /** The peers whose answers it is waiting for. */
  get awaited(): number[] {
    return [...this.#requests].flatMap(([peer, { isGivenUp }]) => isGivenUp ? [] : [peer]);
  }

  /** Asks as many peers as the link has room for. */
  ask(): void {
    const { committee, finality, log, outbox, downloads, nowMs } = this.shared;
    // The first release knows no ranges, so under protocol 1 one peer is asked at a time.
    const hasRanges = protocolAfter(committee, finality.seal) > 1;
    const atOnce = hasRanges ? this.sources.atOnce : 1;
    if (this.awaited.length >= atOnce) return;
    for (const peer of this.sources.ranked()) {
      if (this.#requests.get(peer)?.isGivenUp === false) continue;
      const range = hasRanges ? this.#nextRange(peer) : { height: log.blocks, end: Infinity };
      if (!range) return;
      this.#requests.set(peer, { ...range, askedMs: nowMs, bytes: 0, isGivenUp: false });
      outbox.send(
        peer,
        hasRanges
          ? { type: "wantRange", ...range }
          : { type: "wantBlocks", height: range.height, single: false },
      );
      downloads.begin(peer);
      if (this.awaited.length >= atOnce) return;
    }
  }

  take(event: SegmentEvent): void {
    const { log, ledger, mail } = this.shared;
    const { from, segment, last } = event;
    const request = this.#requests.get(from);
    const isAsked = request && segment.blocks[0]?.header.height === request.height;
    const end = (segment.blocks[0]?.header.height ?? 0) + segment.blocks.length;
    const isNew = isAsked ? end > log.blocks : holds(event, log.blocks);
    const blocks = isNew ? verifiedBlocks(this.shared, event) : [];
    const bytes = wireBytesOf(blocks);
    const before = log.blocks;
    if (blocks.length > 0) {
      const { certificate } = segment.anchor;
      this.#blockBytes = bytes / blocks.length;
      this.#held.add({ height: end - blocks.length, end, blocks, certificate, bytes });
    }
    for (let run; (run = this.#held.take(log.blocks));) {
      ledger.copyCertified(run.blocks, run.certificate);
    }
    if (log.blocks > before) mail.post("ledger", { type: "advanced" });
    if (!request || !(isAsked || bytes > 0)) return;
    request.bytes += bytes;
    if (isAsked) request.height = end;
    // What a false segment claimed to cover must not count as on its way.
    if (last || (isNew && bytes === 0)) this.end(from);
    else if (request.isGivenUp) this.#rate(from, request, 1);
  }

  /** The peer will send no more for its request. */
  end(peer: number): void {
    const request = this.#requests.get(peer);
    if (!request) return;
    this.#requests.delete(peer);
    request.isGivenUp = false;
    this.#rate(peer, request, this.awaited.length + 1);
    const { askedMs, bytes, height, end } = request;
    if (bytes > 0) this.#answeredAskedMs = Math.max(this.#answeredAskedMs, askedMs);
    // A whole answer may have been a small gap's, so only one that was cut short lowers it.
    const before = this.#rangeBytes.get(peer) ?? 0;
    this.#rangeBytes.set(peer, height < end ? 2 * bytes : Math.max(before, GROWTH * bytes));
  }

  /** Frees the ranges of the peers that are late. What is learned of the link can lengthen the wait. */
  giveUpOnLate(): void {
    const { downloads, nowMs } = this.shared;
    for (const [peer, request] of this.#requests) {
      if (request.isGivenUp) continue;
      if (nowMs - request.askedMs < this.sources.waitMs) continue;
      // Where a later request has had its answer, the link is no excuse.
      if (this.#answeredAskedMs <= request.askedMs && downloads.isAwaitedFrom(peer)) continue;
      request.isGivenUp = true;
      this.#rate(peer, request, 1);
    }
  }

  /** It has caught up, or the DAG will bring the rest. */
  rest(): void {
    this.#held.clear();
    this.#requests.clear();
  }

  #rate(peer: number, { askedMs, bytes, isGivenUp }: RangeRequest, atOnce: number): void {
    const { nowMs } = this.shared;
    this.sources.rate(peer, {
      bytes,
      tookMs: nowMs - askedMs,
      atOnce,
      atMs: nowMs,
      isLate: isGivenUp,
    });
  }

  #nextRange(peer: number): HeightRange | undefined {
    const { log, finality } = this.shared;
    const coming = [...this.#requests.values()].filter(({ isGivenUp }) => !isGivenUp);
    const top = finality.highest?.checkpoint.blocks ?? 0;
    const gap = firstGap([...this.#held.ranges, ...coming], log.blocks, top);
    const blockBytes = this.#blockBytes;
    if (!gap || blockBytes === undefined) return gap;
    if ((gap.height - log.blocks) * blockBytes > HELD_BYTES - MAX_RANGE_BYTES) return undefined;
    const wanted = this.#rangeBytes.get(peer) ?? 0;
    const bytes = Math.min(MAX_RANGE_BYTES, Math.max(MIN_RANGE_BYTES, wanted));
    return {
      height: gap.height,
      end: Math.min(gap.end, gap.height + Math.ceil(bytes / blockBytes)),
    };
  }
}
