import type { Hash } from "../../protocol/bytes.ts";
import { versioned } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { Block, BlockHeader } from "../../protocol/log/block.ts";
import {
  blocksOf,
  type Start,
  verifyFirstBlock,
  verifyWindowPart,
  type WindowPart,
  windowPartCodec,
  windowStartAt,
} from "../../protocol/log/start.ts";
import type { Disk } from "../ports.ts";
import { DamageError, File } from "./file.ts";
import { Frames } from "./frames.ts";
import type { Leap } from "./leap.ts";
import type { LogView } from "./log.ts";

const NAME = "log.fetched";
const codec = versioned(NAME, 1, windowPartCodec);

interface Run {
  readonly frames: Frames<WindowPart>;
  readonly first: BlockHeader;
  /** Of the log before `first`. */
  readonly peaks: readonly Hash[];
  /** The height after its last. */
  end: number;
}

/**
 * Gathers what a log lacks to go on from a start: block 0, and one run of headers and ids, in a file
 * that does not outlive the process. Every `start` must have been verified. Who sends is no matter.
 */
export class FetchedWindow {
  #run: Run | undefined;
  #firstBlock: Block | undefined;
  /** How many handovers were known when those two were verified. */
  #ordinal = 0;

  constructor(
    readonly known: { readonly committee: Committee },
    readonly disk: Disk,
    readonly log: LogView,
  ) {
    if (disk.list().includes(NAME)) disk.remove(NAME);
  }

  get lacksFirstBlock(): boolean {
    this.#dropOutdated();
    return !(this.#firstBlock ??= this.log.base?.firstBlock);
  }

  /** The height to ask for. An answer begins later if nothing before that is kept. */
  nextFor(start: Start): number {
    this.#dropOutdated();
    const run = this.#run;
    return Math.max(this.log.blocks, run && this.#mayBegin(run.first, start) ? run.end : 0);
  }

  /** These two throw a `ProofError` or a `DecodeError` for what is false. */
  addFirstBlock(start: Start, block: Block): void {
    verifyFirstBlock(this.known.committee, start, block);
    this.#dropOutdated();
    this.#firstBlock = block;
  }

  /** Gives whether the part brought the start nearer. */
  add(start: Start, part: WindowPart): boolean {
    const [first] = part.headers;
    const next = this.nextFor(start);
    const isNext = first?.height === next && this.#run?.end === next &&
      this.#mayBegin(this.#run.first, start);
    if (first && !isNext && (first.height < next || !this.#mayBegin(first, start))) return false;
    const peaks = verifyWindowPart(this.known.committee, part);
    if (!isNext) {
      this.clear();
      const frames = new Frames(new File(this.disk, NAME), this.known.committee.crypto, codec);
      this.#run = { frames, first: first!, peaks, end: first!.height };
    }
    this.#run!.frames.append(part);
    this.#run!.end += part.headers.length;
    return true;
  }

  /** What `Log.skip` takes, once all is there. */
  leapTo(start: Start): Leap | undefined {
    this.#dropOutdated();
    const [run, { height }] = [this.#run, start.closing.header];
    if (!run || this.lacksFirstBlock) return undefined;
    if (this.log.blocks > height || this.nextFor(start) <= height) return undefined;
    const { first, peaks } = run;
    return { start, firstBlock: this.#firstBlock!, first, peaks, blocks: blocksIn(run) };
  }

  clear(): void {
    if (this.#run) this.disk.remove(NAME);
    this.#run = undefined;
  }

  /** Retired keys may have signed what came before a handover. */
  #dropOutdated(): void {
    const { ordinal } = this.known.committee;
    if (ordinal === this.#ordinal) return;
    [this.#ordinal, this.#firstBlock] = [ordinal, undefined];
    this.clear();
  }

  /** A run must join the log, or hold all of the start's window by itself. */
  #mayBegin({ height, start: position }: BlockHeader, { closing: { header } }: Start): boolean {
    return height <= this.log.blocks ||
      (height <= header.height && position <= windowStartAt(this.known.committee, header));
  }
}

function* blocksIn({ frames }: Run): Leap["blocks"] {
  let end = 0;
  for (const frame of frames.scan()) {
    yield* blocksOf(frame.record);
    end = frame.end;
  }
  if (end < frames.file.size) throw new DamageError(`${NAME} is damaged at byte ${end}`);
}
