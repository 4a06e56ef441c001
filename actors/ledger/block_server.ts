import { MiB } from "../../protocol/bytes.ts";
import { wireBytesOf } from "../../protocol/log/block.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import type { LedgerInput } from "./input.ts";

const ANSWER_BYTES = 3 * MiB;
/** After this long a peer may have the whole log once more at full speed: it may have lost its disk. */
const FORGET_AFTER_MS = 600_000;

/** Gives the certified log to peers that catch up. */
export class BlockServer {
  /** For each peer, the height below which it has been served. */
  readonly #served = new Map<number, { height: number; sinceMs: number }>();

  readonly #answeredMs = new Map<number, number>();

  constructor(readonly shared: LedgerInput) {}

  answer(request: From<Message, "wantBlocks">): void {
    const { from, single } = request;
    if (!this.shared.peers.spend(from, "requests")) return;
    // The peer asked before it had the last answer, so it is asking for the same again.
    if (!single && this.shared.peers.isOnItsWay(from, this.#answeredMs.get(from) ?? -Infinity)) {
      return;
    }
    // Without an answer, the peer turns to another validator.
    this.shared.reader.attempt(() => this.#send(request));
  }

  #send({ from, height, single }: From<Message, "wantBlocks">): void {
    const { finality: { reached }, peers, reader, outbox, nowMs } = this.shared;
    let served = this.#served.get(from);
    if (!served || nowMs - served.sinceMs > FORGET_AFTER_MS) {
      this.#served.set(from, served = { height: 0, sinceMs: nowMs });
    }
    const end = reached?.checkpoint.blocks ?? 0;
    const { flow } = peers.get(from)!;
    let room = Math.min(ANSWER_BYTES, flow.roomToServe);
    while (reached && room > 0 && height < end) {
      const budget = height < served.height ? "repeatedBytes" : "freshBytes";
      if (peers.isSpent(from, budget)) return;
      const segment = reader.segment(height, reached, single ? 1 : undefined, room);
      const bytes = wireBytesOf(segment.blocks);
      peers.serve(from, bytes, budget);
      height += segment.blocks.length;
      served.height = Math.max(served.height, height);
      room = single ? 0 : room - bytes;
      outbox.send(from, { type: "segment", segment, last: room <= 0 || height === end });
      this.#answeredMs.set(from, nowMs);
      // Its echo then comes with the peer's next request.
      flow.probe();
    }
  }
}
