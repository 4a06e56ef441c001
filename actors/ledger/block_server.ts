import { MiB } from "../../protocol/bytes.ts";
import { wireBytesOf } from "../../protocol/log/block.ts";
import { MAX_SEGMENT_BLOCKS } from "../../protocol/log/proof.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { sayPruned } from "../skip/window_server.ts";
import type { LedgerInput } from "./input.ts";
import { ServedHeights } from "./served_heights.ts";

const ANSWER_BYTES = 3 * MiB;
/** After this long a peer may have the whole log once more at full speed: it may have lost its disk. */
const FORGET_AFTER_MS = 600_000;

type BlocksRequest = From<Message, "wantBlocks" | "wantRange">;

function isSingle(request: BlocksRequest): boolean {
  return request.type === "wantBlocks" && request.single;
}

/** Gives the certified log to peers that catch up. */
export class BlockServer {
  readonly #served = new Map<number, ServedHeights>();
  readonly #answeredMs = new Map<number, number>();

  constructor(readonly shared: LedgerInput) {}

  answer(request: BlocksRequest): void {
    const { from } = request;
    if (!this.shared.peers.spend(from, "requests")) return;
    // Block 0 is kept for good, and a peer may need it to mend its own.
    const isKept = request.height >= this.shared.log.firstHeight ||
      (request.height === 0 && isSingle(request));
    if (!isKept) return sayPruned(this.shared, from);
    // The peer asked before it had the last answer, so it is asking for the same again.
    if (
      !isSingle(request) &&
      this.shared.peers.isOnItsWay(from, this.#answeredMs.get(from) ?? -Infinity)
    ) {
      return;
    }
    // Without an answer, the peer turns to another validator.
    this.shared.reader.attempt(() => this.#send(request));
  }

  #send(request: BlocksRequest): void {
    const { from } = request;
    let { height } = request;
    const { finality: { reached }, peers, reader, outbox, nowMs } = this.shared;
    let served = this.#served.get(from);
    if (!served || nowMs - served.sinceMs > FORGET_AFTER_MS) {
      this.#served.set(from, served = new ServedHeights(nowMs));
    }
    const asked = request.type === "wantRange"
      ? request.end
      : request.single
      ? height + 1
      : Infinity;
    const end = Math.min(asked, reached?.checkpoint.blocks ?? 0);
    const { flow } = peers.get(from)!;
    let room = Math.min(ANSWER_BYTES, flow.roomToServe);
    while (reached && room > 0 && height < end) {
      const isRepeated = served.hasAny(height, height + 1);
      if (peers.isSpent(from, isRepeated ? "repeatedBytes" : "freshBytes")) return;
      const segment = reader.segment(
        height,
        reached,
        Math.min(end - height, MAX_SEGMENT_BLOCKS),
        room,
      );
      const [bytes, start] = [wireBytesOf(segment.blocks), height];
      height += segment.blocks.length;
      peers.serve(from, bytes, served.hasAny(start, height) ? "repeatedBytes" : "freshBytes");
      served.add(start, height);
      room -= bytes;
      outbox.send(from, { type: "segment", segment, last: room <= 0 || height === end });
      this.#answeredMs.set(from, nowMs);
      // Its echo then comes with the peer's next request.
      flow.probe();
    }
  }
}
