// Copies blocks from several sources at once. Each request is for the lowest heights that are neither
// here nor on their way. A late one's heights are free for others, and its answer is still taken.
import { KiB } from "../../protocol/bytes.ts";
import { ProofError } from "../../protocol/errors.ts";
import { type OpenBlock, wireBytesOf } from "../../protocol/log/block.ts";
import { MAX_SEGMENT_BLOCKS, type Segment, verifySegment } from "../../protocol/log/proof.ts";
import { firstGap, type HeightRange, HELD_BYTES, HeldBlocks } from "../catch_up/held_blocks.ts";
import { type Calls, checked } from "./calls.ts";
import type { FetchInput } from "./input.ts";
import type { Source } from "./sources.ts";
import type { Tips } from "./tips.ts";

const RANGE_BYTES = 640 * KiB;
/** An answer that stops short of its range with less than this had room for any next block. */
const SHORT_BYTES = 192 * KiB;
const [OPEN_FOR_EACH, OPEN_IN_ALL] = [4, 16];
const HEALED_AT_ONCE = 8;

interface RangeRequest extends HeightRange {
  readonly source: Source;
  readonly askedMs: number;
  isLate: boolean;
}

export class Ranges {
  readonly #held = new HeldBlocks();
  readonly #requests = new Set<RangeRequest>();
  /** The mean size of recent blocks, which turns bytes into heights. */
  #blockBytes = 4 * KiB;
  /** How many handovers were known when the held blocks were verified. */
  #ordinal = 0;

  constructor(readonly shared: FetchInput, readonly calls: Calls, readonly tips: Tips) {}

  ask(): void {
    const { log, reader, finality, nowMs, fetchRole: { sources } } = this.shared;
    const { patienceMs } = sources;
    // The log may have grown in another way.
    this.#store();
    for (const request of this.#requests) {
      if (request.isLate || nowMs - request.askedMs < patienceMs) continue;
      request.isLate = true;
      request.source.doubt();
    }
    // Newest first: the oldest may be pruned everywhere.
    for (const height of [...reader.damaged].sort((a, b) => b - a).slice(0, HEALED_AT_ONCE)) {
      if (firstGap(this.#coming, height, height + 1)) this.#askFor({ height, end: height + 1 });
    }
    const top = finality.highest?.checkpoint.blocks ?? 0;
    while (this.#coming.length < OPEN_IN_ALL) {
      const gap = firstGap([...this.#held.ranges, ...this.#coming], log.blocks, top);
      if (!gap || (gap.height - log.blocks) * this.#blockBytes > HELD_BYTES / 2) return;
      if (!this.#askFor(gap)) return;
    }
  }

  rest(): void {
    this.#held.clear();
  }

  get #coming(): RangeRequest[] {
    return [...this.#requests].filter(({ isLate }) => !isLate);
  }

  /** One request, until an answer has shown what the link carries. */
  #hasRoom(source: Source): boolean {
    const open = [...this.#requests].filter((it) => it.source === source);
    return open.length < (source.latencyMs === undefined ? 1 : OPEN_FOR_EACH) &&
      !open.some(({ isLate }) => isLate);
  }

  #askFor({ height, end: gapEnd }: HeightRange): boolean {
    const { nowMs, fetchRole: { sources } } = this.shared;
    const source = sources.holdersOf({ height, end: gapEnd }).find((it) => this.#hasRoom(it));
    if (!source) return false;
    const count = Math.min(MAX_SEGMENT_BLOCKS, Math.ceil(RANGE_BYTES / this.#blockBytes));
    const end = Math.min(gapEnd, source.claim.blocks, height + count);
    const request = { source, height, end, askedMs: nowMs, isLate: false };
    this.#requests.add(request);
    this.calls.make(source, (call) => source.port.blocks(height, end, call), (answer) => {
      this.#requests.delete(request);
      if (!answer) return;
      if ("blocks" in answer) this.#take(request, answer);
      else if (answer.firstHeight <= height) source.lied("it calls pruned what it says it keeps");
      else if (this.tips.take(source, answer)) source.doubt();
    });
    return true;
  }

  #verified({ height }: HeightRange, segment: Segment): OpenBlock[] {
    if (segment.blocks[0]?.header.height !== height) {
      throw new ProofError(`its blocks do not start at ${height}`);
    }
    if (this.shared.finality.isGivenUp(segment.anchor.certificate.checkpoint)) {
      throw new ProofError("its blocks are past their epoch's seal");
    }
    return verifySegment(this.shared.committee, segment);
  }

  #take(request: RangeRequest, segment: Segment): void {
    const { ledger, logger, nowMs } = this.shared;
    const { source, height } = request;
    const blocks = checked(source, () => this.#verified(request, segment));
    if (!blocks) return;
    const [bytes, end] = [wireBytesOf(blocks), height + blocks.length];
    const tookMs = nowMs - request.askedMs;
    if (end < request.end && bytes < SHORT_BYTES) {
      source.stoppedShort(tookMs * (request.end - height) / blocks.length);
    } else source.delivered(tookMs);
    this.#blockBytes = (this.#blockBytes + bytes / blocks.length) / 2;
    if (ledger.heal(blocks[0]!)) logger("info", "a damaged block is whole again", { height });
    this.#dropOutdated();
    this.#held.add({ height, end, blocks, certificate: segment.anchor.certificate, bytes });
    this.#store();
  }

  #dropOutdated(): void {
    const { ordinal } = this.shared.committee;
    if (ordinal !== this.#ordinal) this.#held.clear();
    this.#ordinal = ordinal;
  }

  #store(): void {
    const { log, ledger, finality, fetchRole } = this.shared;
    const before = log.blocks;
    this.#dropOutdated();
    for (let run; (run = this.#held.take(log.blocks));) {
      // A seal may have come while it was held.
      if (!finality.isGivenUp(run.certificate.checkpoint)) {
        ledger.copyCertified(run.blocks, run.certificate);
      }
    }
    if (log.blocks > before) fetchRole.advanced();
  }
}
